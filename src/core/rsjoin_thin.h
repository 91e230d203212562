/*
 * A thin sampler, for a key join: one in which each row of one table, the root,
 * gives at most one join row. Its memory follows the sample's size.
 *
 * The caller's table is the index. Its slots are numbered, and some hold a row.
 * The sampler keeps the rows whose tags are below a ceiling, and asks the caller
 * for more of them, and for their partners, as it needs them.
 *
 * Use it as rsjoin_core.h says, with rs_thin_stage and rs_thin_work in the place
 * of rs_stage and rs_work. rs_resize, rs_read, rs_get_stats, rs_get_changes,
 * rs_forget_changes and rs_destroy are the same. The caller answers from its
 * tables as they are after all staged changes. It may stage more at any time,
 * also with a task left unanswered.
 */
#ifndef RSJOIN_THIN_H
#define RSJOIN_THIN_H

/* NOLINTBEGIN(modernize-*): this header is C */
#include "core/rsjoin_core.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Names one version of a root row, and never another. All zeros is no row. */
typedef struct rs_row_version {
  uint32_t words[4];
} rs_row_version;

/*
 * A row comes, goes, or moves to a new version and keeps its tag. Rows that fail
 * the root's own filter count as absent.
 */
typedef struct rs_root_change {
  rs_row_version from, to;
  rs_value row;      /* the new version's; with NULL data, the same as the old one's */
  bool may_be_early; /* the change that made `from` may be staged after this one */
} rs_root_change;

typedef enum rs_task_kind {
  RS_COUNT_SLOTS, /* call rs_thin_walk */
  RS_FETCH,       /* call rs_thin_found for each of these slots that has a row */
  RS_JOIN         /* call rs_thin_join for this root row */
} rs_task_kind;

typedef struct rs_task {
  rs_task_kind kind;
  uint32_t slot_count;
  uint64_t slots[RS_LANES]; /* ascending, also from one task to the next */
  rs_value row;             /* lasts until the next call */
} rs_task;

rs_status rs_thin_create(rs_sampler* sampler, rs_allocator* allocator, uint32_t baserel_count,
                         uint32_t root, uint32_t sample_size, uint64_t seed);

/* Also ends a walk in progress, whose slots the changes may have renumbered. */
rs_status rs_thin_stage(rs_sampler sampler, const rs_root_change* changes, size_t count);
/* Stages the change of a partner with this key. A false alarm only costs time. */
rs_status rs_thin_touch(rs_sampler sampler, uint32_t baserel, uint64_t key);

/* RS_PROPOSAL with a task, or RS_OK once the sampler is settled. */
rs_status rs_thin_work(rs_sampler sampler, rs_task* task);

rs_status rs_thin_walk(rs_sampler sampler, uint64_t slots);
rs_status rs_thin_found(rs_sampler sampler, rs_row_version place, rs_value row);
/*
 * `row` has a value for each baserel but the root, or is NULL if there is no join
 * row. `keys` has, for each baserel in `sought`, the key that it was looked up by,
 * whether or not that found a partner.
 */
rs_status rs_thin_join(rs_sampler sampler, const rs_value* row, uint32_t sought,
                       const uint64_t* keys);

/*
 * These two let the cache misses of several joins overlap, and change nothing.
 * The first gives up to RS_LANES of the rows that the coming RS_JOIN tasks will
 * have, after skipping `first` of them. One without data will have no task. The
 * second announces up to RS_LANES keys that rs_thin_join will probably get.
 */
rs_status rs_thin_peek(rs_sampler sampler, size_t first, rs_value* rows, uint32_t* count);
rs_status rs_thin_expect(rs_sampler sampler, uint32_t baserel, const uint64_t* keys,
                         uint32_t count);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif

/*
 * Merges the samples of shards into the sample of their union: the rows with
 * the smallest tags of all.
 *
 * No tag is stored. Given its threshold, a shard's tags are uniform below it, so
 * they are drawn here, ascending, and given to its rows in their random order.
 * A shard thus has to send only a prefix of those.
 *
 * It is an rs_sampler once the merge has ended. rs_read, rs_get_stats,
 * rs_get_changes, rs_forget_changes and rs_destroy are as usual.
 */
#ifndef RSJOIN_MERGE_H
#define RSJOIN_MERGE_H

/* NOLINTBEGIN(modernize-*): this header is C */
#include "core/rsjoin_core.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rs_shard {
  /* As in rs_stats. The salts of two shards must differ. */
  uint32_t sample_rows;
  double threshold;
  uint64_t salt;
  uint32_t sent; /* the rows that the caller has; the boundary row comes last of all */
} rs_shard;

typedef struct rs_merge_step {
  uint32_t shard;
  /* That shard's next row is not among those sent, so the merge has failed. */
  bool is_short;
} rs_merge_step;

rs_status rs_merge_create(rs_sampler* sampler, rs_allocator* allocator, uint32_t baserel_count,
                          uint32_t sample_size, const rs_shard* shards, uint32_t shard_count);
/*
 * RS_PROPOSAL with the shard whose next row comes next, or RS_OK at the end. The
 * caller passes that row to rs_merge_add, unless it has no part in the join.
 */
rs_status rs_merge_next(rs_sampler sampler, rs_merge_step* step);
/* `row` has a value for each baserel. */
rs_status rs_merge_add(rs_sampler sampler, const rs_value* row);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif

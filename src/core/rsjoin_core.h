/*
 * The core of rsjoin: a uniform sample of a join under inserts and deletes.
 * "The paper" in its comments is Dai, Hu and Yi, "Reservoir Sampling over
 * Joins" (SIGMOD 2024). docs/design.md has a glossary.
 *
 * Use: rs_create, then any number of batches. A batch is rs_stage (any number
 * of times), then rs_work until it returns RS_OK. The sampler is then
 * "settled", and may be read.
 *
 * All state lives in the caller's allocator and holds no address, so another
 * process may take over between any two calls. One call runs at a time in a
 * process. No exception leaves a call, and no callback may jump out of one.
 * After a failure every later call returns the same status: destroy the
 * sampler, or free its whole allocator.
 */
#ifndef RSJOIN_CORE_H
#define RSJOIN_CORE_H

/* NOLINTBEGIN(modernize-*): this header is C */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
  RS_MAX_BASERELS = 32,
  RS_MAX_KEYS = 64, /* key columns of one table */
  RS_LANES = 128,   /* join rows that are retrieved side by side */
  RS_MAX_SAMPLE_SIZE = 1 << 30,
  RS_ALIGNMENT = 64,
  RS_SEGMENT_SHIFT = 56,
  RS_MAX_COUNT_BITS = 120
};
#define RS_VARIABLE_SIZE UINT32_MAX

typedef enum rs_status {
  RS_OK,
  RS_MORE,     /* call rs_work again */
  RS_PROPOSAL, /* call rs_proposal and rs_answer or rs_admit, then rs_work again */
  RS_NO_MEMORY,
  RS_OVERFLOW,    /* a count reached 2^RS_MAX_COUNT_BITS */
  RS_TOO_LARGE,   /* an array outgrew its 32-bit indexes */
  RS_MISSING_ROW, /* a batch deleted a row that was not there */
  RS_INTERRUPTED,
  RS_MISUSE
} rs_status;

/*
 * A place in an allocator, at address ref + bases[ref >> RS_SEGMENT_SHIFT].
 * bases[0] is 0, so an allocator in private memory can hand out plain addresses.
 */
typedef uint64_t rs_ref;

typedef struct rs_allocator {
  const uintptr_t* bases;
  /* Returns a block aligned to RS_ALIGNMENT, or 0. */
  rs_ref (*allocate)(struct rs_allocator* allocator, size_t size);
  void (*release)(struct rs_allocator* allocator, rs_ref block, size_t size);
  /* The place of an address in a block. May be NULL where places are addresses. */
  rs_ref (*place_of)(struct rs_allocator* allocator, const void* address);
  /* Asked only inside a rare long step, which true abandons. May be NULL. */
  bool (*interrupted)(void);
} rs_allocator;

typedef struct rs_sampler {
  rs_allocator* allocator;
  rs_ref state;
} rs_sampler;

typedef struct rs_table {
  uint32_t key_count;
  uint32_t row_size; /* in bytes, or RS_VARIABLE_SIZE */
  bool keys_only;    /* rows with equal keys are duplicates, so presumably rare */
} rs_table;

typedef struct rs_baserel {
  uint32_t table;
  uint32_t filter; /* equal numbers promise that two baserels filter alike */
  uint32_t side;   /* the innermost side that it is in; 0 for none */
} rs_baserel;

/*
 * A key column of a baserel equals all others of the same class. A key column
 * is in at most one class, and all baserels of a class are in the same side.
 */
typedef struct rs_term {
  uint32_t baserel;
  uint32_t key;
  uint32_t key_class;
} rs_term;

/* What becomes of an anchor's row that has n partners in a side. */
typedef enum rs_kind {
  RS_INNER,      /* n rows; this is not a kind of side */
  RS_LEFT,       /* n rows, or one that is padded if n is 0 */
  RS_EXISTS,     /* one row if n is not 0 */
  RS_NOT_EXISTS, /* one row if n is 0 */
  RS_DERIVED     /* see below */
} rs_kind;

/*
 * A side is an inner join of one or more baserels, which hangs on a baserel
 * outside it, the anchor. It is part of the side that the anchor is in, so it
 * has its say before that side's own partners are counted. Sides are numbered
 * from 1, and a side's number is above that of its anchor's side.
 *
 * Nothing that the predicate rejects brings a pad back. So all keys of a side
 * and of its ties must be exact: equal as numbers only if they are equal. See
 * rs_add_key for values that do not fit.
 *
 * A derived side serves what keys and filters cannot express. Its join is
 * stored whole, as the rows of its anchor's table. No other baserel may use that
 * table, and nothing may be staged for it. Each new row of the join is proposed
 * once, and the caller rejects it or gives its keys. The anchor is otherwise a
 * baserel like any other. A derived side has no ties, and its own keys may be
 * hashes, since the caller can reject a false match.
 */
typedef struct rs_side {
  rs_kind kind;
  uint32_t anchor;
} rs_side;

/*
 * A partner in `side` has the anchor's key column `key` in a class of that
 * side. This is not a term of the anchor, which takes a row whose key is NULL.
 * A side has up to RS_MAX_KEYS ties. With none, all its rows are partners.
 */
typedef struct rs_tie {
  uint32_t side;
  uint32_t key;
  uint32_t key_class;
} rs_tie;

/* A hint that a set of key columns is unique. A wrong hint only costs time. */
typedef struct rs_unique {
  uint32_t table;
  uint64_t keys; /* a bit for each key column */
} rs_unique;

typedef struct rs_query {
  const rs_table* tables;
  const rs_baserel* baserels;
  const rs_term* terms;
  const rs_unique* uniques;
  uint32_t table_count, baserel_count, term_count, unique_count;
  uint32_t sample_size;
  uint64_t seed;
  bool has_predicate;   /* the caller accepts or rejects each proposed join row */
  bool repeatable;      /* slower, but the seed gives the sample that it gave in 0.1.0 */
  bool ungrouped;       /* only for measuring what grouping gains */
  const rs_side* sides; /* side n is sides[n - 1] */
  const rs_tie* ties;
  uint32_t side_count, tie_count;
} rs_query;

/* Bytes at any alignment, unless their field says otherwise. */
typedef struct rs_value {
  const void* data;
  uint32_t size;
} rs_value;

typedef struct rs_change {
  uint32_t table;
  /* The baserels that take `added`: their filter holds and no term is NULL. */
  uint32_t baserels;
  const uint64_t* keys; /* of `added` */
  /*
   * A part is absent if its data is NULL. Rows are known by their bytes. With
   * both parts this is an update in place: the caller promises that keys,
   * baserels, `unmatched` and whatever it judges proposals by are the same.
   */
  rs_value removed, added;
  /*
   * Bit n says that `added`, as the anchor of side n, can have no partner there:
   * a tied key is NULL, or a condition on the anchor alone fails. That side
   * then ignores the row's keys.
   */
  uint32_t unmatched;
} rs_change;

typedef struct rs_stats {
  uint32_t sample_size;
  uint32_t sample_rows;
  /* Each join row with a tag below this is in the sample; 1 while all are. */
  double threshold;
  double ceiling; /* of a thin sampler */
  uint64_t salt;  /* random, fixed, and independent of the sample */
  uint64_t indexed_rows;
  uint64_t propagations; /* rows reweighed because a rounded count changed */
  uint64_t proposed, accepted;
  /*
   * Baserels that are looked up by a unique key, and had a partner for each row that looks them up.
   * A thin sampler speaks of the rows that its sample is chosen from. A missing bit proves nothing.
   */
  uint32_t lossless;
  double positions; /* that the batch in progress picks its proposals from */
} rs_stats;

/*
 * A node of the join tree. Parents come before their children. Each side is a
 * subtree, whose first node has the node of the anchor as its parent.
 */
typedef struct rs_node {
  int32_t parent;    /* -1 for the first node */
  uint32_t baserels; /* more than one makes a bag */
  uint32_t guards;   /* baserels that only restrict the bag */
  bool cyclic, grouped;
  uint64_t rows, groups, bytes;
  uint32_t side; /* of its baserels */
  rs_kind kind;  /* the side's in its first node, and RS_INNER in all others */
} rs_node;

rs_status rs_create(rs_sampler* sampler, rs_allocator* allocator, const rs_query* query);
void rs_destroy(rs_sampler sampler);

/* Adds changes to the batch. Their order within a batch does not matter. */
rs_status rs_stage(rs_sampler sampler, const rs_change* changes, size_t count);
/* Changes the sample size as part of the batch. */
rs_status rs_resize(rs_sampler sampler, uint32_t sample_size);
/* Closes the batch and does some milliseconds of its work. */
rs_status rs_work(rs_sampler sampler);

/*
 * Values point into the allocator, and last until the next rs_stage or rs_work. A
 * baserel has NULL data where it is padded, and always from outside an EXISTS or
 * NOT EXISTS side that it is in. The anchor of a derived side has opaque data,
 * which rs_admit may move, and the baserels of that side have their own rows.
 */

/* The proposed join row, as one value for each baserel. */
rs_status rs_proposal(rs_sampler sampler, rs_value* row);
/*
 * The derived side whose row is proposed, or 0 if it is a row for the predicate.
 * Baserels outside that side have NULL data in the proposal.
 */
rs_status rs_proposal_side(rs_sampler sampler, uint32_t* side);
/* A row of a derived side can only be rejected here. */
rs_status rs_answer(rs_sampler sampler, bool accept);
/*
 * Accepts a row of a derived side, with `keys` and `unmatched` as in rs_change.
 * A row that the anchor's filter or a NULL term excludes must be rejected.
 */
rs_status rs_admit(rs_sampler sampler, const uint64_t* keys, uint32_t unmatched);

/*
 * Exact keys for values that only the caller can compare. The sampler stores one
 * representative of each such value, and its id serves as the key. The caller
 * looks through those of the value's hash, and adds one if none is equal. Values
 * that may be compared must have the same domain, and equal ones the same hash.
 *
 * Both calls are allowed at any time, and neither opens a batch. An id lasts
 * until the next rs_work, and from then on for as long as a row has it as a key.
 * Representatives that no row uses are freed, including those that none ever did.
 */
typedef struct rs_key {
  uint64_t id;    /* never 0 for a representative */
  rs_value value; /* aligned to 8 bytes; lasts until the next rs_add_key or rs_work */
} rs_key;

/* Steps to the next representative. An id of 0 asks for the first, and marks the end. */
rs_status rs_next_key(rs_sampler sampler, uint32_t domain, uint64_t hash, rs_key* key);
rs_status rs_add_key(rs_sampler sampler, uint32_t domain, uint64_t hash, rs_value value,
                     uint64_t* id);

/*
 * What one baserel contributes to `count` held rows. Positions below sample_rows
 * are the sample, in no random order. If the threshold is below 1, position
 * sample_rows is the boundary row, whose tag is the threshold.
 */
rs_status rs_read(rs_sampler sampler, uint32_t baserel, const uint32_t* positions, size_t count,
                  rs_value* values);

/*
 * Makes RS_LANES attempts at a uniform draw from the join, advancing `random`.
 * Writes *count rows, a value for each baserel. The predicate is not applied.
 */
rs_status rs_draw(rs_sampler sampler, uint64_t* random, rs_value* rows, uint32_t* count);

/*
 * The positions at which rs_read may give another row than it did at the last
 * rs_forget_changes, or a row where it gave none. Some may be listed twice, or
 * be past the sample's end. The list lasts until the next call.
 */
typedef struct rs_changes {
  bool all;
  const uint32_t* positions;
  size_t count;
} rs_changes;
rs_status rs_get_changes(rs_sampler sampler, rs_changes* changes);
rs_status rs_forget_changes(rs_sampler sampler);

rs_status rs_get_stats(rs_sampler sampler, rs_stats* stats);
rs_status rs_get_nodes(rs_sampler sampler, rs_node nodes[RS_MAX_BASERELS], uint32_t* count);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif

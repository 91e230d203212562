/*
 * The core of rsjoin: a uniform sample of a join under inserts and deletes.
 *
 * Use: rs_create, then any number of batches. A batch is rs_stage (any number
 * of times), then rs_work until it returns RS_OK. The sampler is then
 * "settled", and may be read.
 *
 * All state lives in the caller's heap and holds no address, so another
 * process may take over between any two calls. One call runs at a time in a
 * process. No exception leaves a call, and no callback may jump out of one.
 * After a failure every later call returns the same status: destroy the
 * sampler, or free its whole heap.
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
  RS_MAX_ALIASES = 32,
  RS_MAX_KEYS = 64, /* key columns of one table */
  RS_LANES = 128,   /* join rows that are retrieved side by side */
  RS_ALIGNMENT = 64,
  RS_SEGMENT_SHIFT = 56,
  RS_MAX_COUNT_BITS = 120
};
#define RS_VARIABLE_SIZE UINT32_MAX

typedef enum rs_status {
  RS_OK,
  RS_MORE,     /* call rs_work again */
  RS_PROPOSAL, /* call rs_proposal and rs_answer, then rs_work again */
  RS_NO_MEMORY,
  RS_OVERFLOW,    /* a count reached 2^RS_MAX_COUNT_BITS */
  RS_TOO_LARGE,   /* an array outgrew its 32-bit indexes */
  RS_MISSING_ROW, /* a batch deleted a row that was not there */
  RS_INTERRUPTED,
  RS_MISUSE
} rs_status;

/*
 * A place in a heap, at address ref + bases[ref >> RS_SEGMENT_SHIFT].
 * bases[0] is 0, so a heap in private memory can hand out plain addresses.
 */
typedef uint64_t rs_ref;

typedef struct rs_heap {
  const uintptr_t* bases;
  /* Returns a block aligned to RS_ALIGNMENT, or 0. */
  rs_ref (*allocate)(struct rs_heap* heap, size_t size);
  void (*release)(struct rs_heap* heap, rs_ref block, size_t size);
  /* The place of an address in a block. May be NULL where places are addresses. */
  rs_ref (*place_of)(struct rs_heap* heap, const void* address);
  /* Asked only inside a rare long step, which true abandons. May be NULL. */
  bool (*interrupted)(void);
} rs_heap;

typedef struct rs_sampler {
  rs_heap* heap;
  rs_ref state;
} rs_sampler;

typedef struct rs_table {
  uint32_t key_count;
  uint32_t row_size; /* in bytes, or RS_VARIABLE_SIZE */
  bool keys_only;    /* rows with equal keys are duplicates, so presumably rare */
} rs_table;

typedef struct rs_alias {
  uint32_t table;
  uint32_t filter; /* equal numbers promise that two aliases filter alike */
} rs_alias;

/* A key column of an alias equals all others of the same class. */
typedef struct rs_term {
  uint32_t alias;
  uint32_t key;
  uint32_t key_class;
} rs_term;

/* A hint that a set of key columns is unique. A wrong hint only costs time. */
typedef struct rs_unique {
  uint32_t table;
  uint64_t keys; /* a bit for each key column */
} rs_unique;

typedef struct rs_query {
  const rs_table* tables;
  const rs_alias* aliases;
  const rs_term* terms;
  const rs_unique* uniques;
  uint32_t table_count, alias_count, term_count, unique_count;
  uint32_t sample_size;
  uint64_t seed;
  bool has_predicate; /* the caller accepts or rejects each proposed join row */
  bool ungrouped;     /* only for measuring what grouping gains */
} rs_query;

typedef struct rs_value {
  const void* data;
  uint32_t size;
} rs_value;

typedef struct rs_change {
  uint32_t table;
  /* The aliases that take `added`: their filter holds and no key is NULL. */
  uint32_t aliases;
  const uint64_t* keys; /* of `added` */
  /*
   * A part is absent if its data is NULL. Rows are known by their bytes. With
   * both parts this is an update in place: the caller promises that keys,
   * aliases and the predicate's inputs are the same.
   */
  rs_value removed, added;
} rs_change;

typedef struct rs_stats {
  uint32_t sample_size;
  uint32_t sample_rows;
  /* Each join row with a tag below this is in the sample; 1 while all are. */
  double threshold;
  uint64_t salt; /* random, fixed, and independent of the sample */
  uint64_t indexed_rows;
  uint64_t propagations; /* rows reweighed because a rounded count changed */
  uint64_t proposed, accepted;
  double positions; /* that the batch in progress picks its proposals from */
} rs_stats;

/* A node of the join tree. Parents come before their children. */
typedef struct rs_node {
  int32_t parent;   /* -1 for the first node */
  uint32_t aliases; /* more than one makes a bag */
  uint32_t guards;  /* aliases that only restrict the bag */
  bool cyclic, grouped;
  uint64_t rows, groups, bytes;
} rs_node;

rs_status rs_create(rs_sampler* sampler, rs_heap* heap, const rs_query* query);
void rs_destroy(rs_sampler sampler);

/* Adds changes to the batch. Their order within a batch does not matter. */
rs_status rs_stage(rs_sampler sampler, const rs_change* changes, size_t count);
/* Changes the sample size as part of the batch. */
rs_status rs_resize(rs_sampler sampler, uint32_t sample_size);
/* Closes the batch and does some milliseconds of its work. */
rs_status rs_work(rs_sampler sampler);

/* Values point into the heap, and last until the next rs_stage or rs_work. */

/* The proposed join row, as one value for each alias. */
rs_status rs_proposal(rs_sampler sampler, rs_value* row);
rs_status rs_answer(rs_sampler sampler, bool accept);

/*
 * What one alias contributes to `count` held rows. Positions below sample_rows
 * are the sample, in no random order. If the threshold is below 1, position
 * sample_rows is the boundary row, whose tag is the threshold.
 */
rs_status rs_read(rs_sampler sampler, uint32_t alias, const uint32_t* positions, size_t count,
                  rs_value* values);

/*
 * Makes RS_LANES attempts at a uniform draw from the join, advancing `random`.
 * Writes *count rows, a value for each alias. The predicate is not applied.
 */
rs_status rs_draw(rs_sampler sampler, uint64_t* random, rs_value* rows, uint32_t* count);

rs_status rs_get_stats(rs_sampler sampler, rs_stats* stats);
rs_status rs_get_nodes(rs_sampler sampler, rs_node nodes[RS_MAX_ALIASES], uint32_t* count);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif

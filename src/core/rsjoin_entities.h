/*
 * All rows of a uniform share of a key join's entities. An entity is known by a
 * 64-bit hash that the caller has salted, and is sampled if that is low enough.
 * The share falls along a fixed grid when more than sample_size root rows are
 * held, and only a restart raises it. A sampled entity that has ever had more
 * than rs_most_entity_rows is left out and counted, and takes the room of one row.
 *
 * Rows are staged in any order, scans are merged, and partners are found, all as
 * in rsjoin_outliers.h.
 */
#ifndef RSJOIN_ENTITIES_H
#define RSJOIN_ENTITIES_H

/* NOLINTBEGIN(modernize-*): this header is C */
#include "core/rsjoin_thin.h"

#ifdef __cplusplus
extern "C" {
#endif

static inline uint32_t rs_most_entity_rows(uint32_t sample_size) {
  return sample_size > 5000 ? sample_size / 100 : 50;
}

typedef struct rs_entity_row {
  uint64_t hash;
  bool is_removed;
  rs_value row; /* by which it is known; needed only up to highest_hash */
} rs_entity_row;

typedef struct rs_entity_stats {
  uint64_t highest_hash; /* that is sampled */
  double share;
  uint64_t rows;     /* of the root, whether or not they have a join row */
  uint64_t left_out; /* of the sampled entities that have rows */
  uint64_t left_out_rows;
  uint64_t bytes;
  bool is_settled; /* it has just the rows that it should, each joined as it is now */
  bool wants_scan; /* a new one would hold twice as much, or an entity that has shrunk */
} rs_entity_stats;

rs_status rs_entities_create(rs_sampler* sampler, rs_allocator* allocator, uint32_t baserel_count,
                             uint32_t root_baserel, uint32_t sample_size);
rs_status rs_entities_stage(rs_sampler sampler, const rs_entity_row* rows, size_t count);
/* Forgets all rows, ahead of a new scan. */
rs_status rs_entities_restart(rs_sampler sampler);
/* Adds the rows of an instance whose places are addresses. */
rs_status rs_entities_merge(rs_sampler sampler, rs_sampler scanned);
rs_status rs_entities_stats(rs_sampler sampler, rs_entity_stats* stats);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif

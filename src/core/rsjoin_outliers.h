/*
 * What bounds the values that a sample has not seen. For each summable column of
 * a join's tables it keeps the range. In the root of a key join it also keeps a
 * cut, and holds the outliers: the rows with a magnitude above the cut in any
 * column, with their partners. The ranges then cover only the other rows.
 *
 * A source is a set of rows with the same columns, such as a table. The caller
 * stages all of a source's rows and all changes to them, in any order: a row may
 * be removed before it is added. So a long scan can go into a second instance,
 * while the first takes the changes since that scan's snapshot, and the two are
 * merged at the end.
 *
 * The cuts rise when too many rows are held, and only a restart lowers them.
 * They depend on the tables alone, and never on which rows are in a sample.
 *
 * It is an rs_sampler that holds its whole join. rs_thin_touch, rs_thin_work and
 * rs_thin_join find the partners, and the only task is RS_JOIN. rs_read,
 * rs_get_stats, rs_get_changes, rs_forget_changes and rs_destroy are as usual.
 * rs_resize gives the size of the sample that it stands beside.
 */
#ifndef RSJOIN_OUTLIERS_H
#define RSJOIN_OUTLIERS_H

/* NOLINTBEGIN(modernize-*): this header is C */
#include "core/rsjoin_thin.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RS_NO_ROOT UINT32_MAX

typedef struct rs_outlier_spec {
  uint32_t column_counts[RS_MAX_BASERELS]; /* for each source */
  uint32_t root_source;                    /* or RS_NO_ROOT */
  uint32_t baserel_count, root_baserel;
  uint32_t sample_size; /* it holds up to about a tenth as many rows */
} rs_outlier_spec;

typedef struct rs_measured_row {
  uint32_t source;
  bool is_removed;
  const double* values; /* with 0 for NULL */
  rs_value row;         /* by which it is known; needed only for an outlier */
} rs_measured_row;

/* Each end is rounded outward by up to an eighth. The range includes 0. */
typedef struct rs_column_bounds {
  double low, high; /* of the values that are not above the cut */
  double cut;       /* infinite outside the root */
} rs_column_bounds;

/* Whether a value makes its row an outlier. NaN counts as infinite. */
static inline bool rs_is_above(double value, double cut) {
  return !(value <= cut && value >= -cut) && cut < __builtin_inf();
}

typedef struct rs_outlier_stats {
  int64_t root_rows; /* staged, less those removed */
  uint64_t outliers; /* root rows, whether or not they have a join row */
  uint64_t bytes;
  bool is_settled; /* every outlier is joined as it is now */
} rs_outlier_stats;

rs_status rs_outliers_create(rs_sampler* sampler, rs_allocator* allocator,
                             const rs_outlier_spec* spec);
rs_status rs_outliers_stage(rs_sampler sampler, const rs_measured_row* rows, size_t count);

/*
 * Forgets a source's rows, ahead of a new scan. If those were all of the root's,
 * its cuts become the best for them, and otherwise 0.
 */
rs_status rs_outliers_restart(rs_sampler sampler, uint32_t source, bool was_complete);
/* Makes the root's cuts at least those of `bounds`. */
rs_status rs_outliers_raise_cuts(rs_sampler sampler, const rs_column_bounds* bounds);
/* Adds the rows of an instance with the same spec, whose places are addresses. */
rs_status rs_outliers_merge(rs_sampler sampler, rs_sampler scanned);

/* Writes an item for each of the source's columns. */
rs_status rs_outliers_bounds(rs_sampler sampler, uint32_t source, rs_column_bounds* bounds);
/* Whether a restart and a new scan would make some range less than half as wide. */
rs_status rs_outliers_can_lower_cuts(rs_sampler sampler, bool* can_lower_cuts);
rs_status rs_outliers_stats(rs_sampler sampler, rs_outlier_stats* stats);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif

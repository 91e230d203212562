// The cuts and ranges of some rows that are all at hand.
#pragma once

#include "core/rsjoin_outliers.h"
#include "pg/compat.h"

namespace rsjoin {

// Each row has `stride` values, of which the first `width` count. It writes an item for each of
// those. The cuts are those beside a sample of `sample_size` rows, and with 0 there are none.
void find_bounds(const double* values, size_t rows, int stride, int width, uint32 sample_size,
                 rs_column_bounds* bounds);

}  // namespace rsjoin

// Shares out a number of rows among columns, so that their largest values can be held.
#pragma once

#include "core/outliers/histogram.h"

namespace rsjoin {

// Returns a cut for each column, with at most `budget` values above them all together. `rows`
// counts those with zeros too. No cut is below the one in `floors`.
//
// A value is worth holding as far as it exceeds the root mean square of the smaller ones. So the
// column in which that ratio is highest has its cut lowered first, and one without a tail gets a
// cut well above all its values, which leaves them room to grow.
Vec<Bucket> choose_cuts(const Vec<Histogram>& columns, int64_t rows, int64_t budget,
                        const Vec<Bucket>& floors);

}  // namespace rsjoin

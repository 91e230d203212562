// Estimates for a group of the join, with confidence intervals. See docs/estimates.md.
//
// An estimate is a sum over the group's strata, each with its weight, and so is its variance.
#pragma once

#include "core/estimate/moments.h"

namespace rsjoin {

struct Estimate {
  bool has_value, has_bounds;
  double value, low, high;
};

// These neither throw nor raise. `confidence` is in (0, 1).
Estimate estimate_count(Strata<Moments> group, double confidence) noexcept;
Estimate estimate_sum(Strata<Moments> group, double confidence) noexcept;
Estimate estimate_avg(Strata<Moments> group, double confidence) noexcept;
Estimate estimate_ratio(Strata<RatioMoments> group, double confidence) noexcept;

}  // namespace rsjoin

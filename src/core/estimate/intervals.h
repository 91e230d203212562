// Estimates for a group of the join, with confidence intervals. See docs/estimates.md.
//
// An estimate is a sum over the group's parts, each with its weight, and so is its variance.
#pragma once

#include "core/estimate/moments.h"

namespace rsjoin {

struct Estimate {
  bool has_value, has_bounds;
  double value, low, high;
};

// These neither throw nor raise. `confidence` is in (0, 1).
Estimate estimate_count(Parts<Moments> group, double confidence) noexcept;
Estimate estimate_sum(Parts<Moments> group, double confidence) noexcept;
Estimate estimate_avg(Parts<Moments> group, double confidence) noexcept;
Estimate estimate_ratio(Parts<RatioMoments> group, double confidence) noexcept;

}  // namespace rsjoin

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

// The range of a column's values. It includes 0, which is what a row adds to a group that it is not
// in.
struct Range {
  double low, high;

  double magnitude() const { return high > -low ? high : -low; }
};

// These neither throw nor raise. `confidence` is in (0, 1).
Estimate estimate_count(Strata<Moments> group, double confidence) noexcept;
Estimate estimate_sum(Strata<Moments> group, double confidence) noexcept;
Estimate estimate_avg(Strata<Moments> group, double confidence) noexcept;
Estimate estimate_ratio(Strata<RatioMoments> group, double confidence) noexcept;

// How far the truth may lie from a sum or an average, if the rows that were not seen can have any
// value in this range.
double reach_of_sum(Strata<Moments> group, Range range, double confidence) noexcept;
double reach_of_avg(Strata<Moments> group, Range range, double confidence) noexcept;

}  // namespace rsjoin

// Estimates for a group of the join from its rows in a sample, with confidence intervals.
//
// Each row of the join is in the sample with chance w, the threshold. See docs/estimates.md.
#pragma once

#include <cstdint>

namespace rsjoin {

// Running sums of a group's values, measured from the first one so that they do not cancel.
struct Moments {
  int64_t rows;
  long double total;
  double origin;
  double first, second, third;

  void add(long double value) {
    if (rows++ == 0) origin = static_cast<double>(value);
    total += value;
    const double offset = static_cast<double>(value) - origin;
    first += offset;
    second += offset * offset;
    third += offset * offset * offset;
  }
};

// Running sums for sum(y) / sum(x), in which a NULL counts as 0. They are of x and of d = y -
// origin x, where the origin is the first row's ratio.
struct RatioMoments {
  int64_t rows;
  bool has_numerator;
  long double numerator, denominator;
  double origin;
  double dd, dx, xx, ddd, ddx, dxx, xxx;

  void add(long double y, long double x_exact) {
    const auto x = static_cast<double>(x_exact);
    if (rows++ == 0 && x != 0) origin = static_cast<double>(y) / x;
    numerator += y;
    denominator += x_exact;
    const double d = static_cast<double>(y) - origin * x;
    dd += d * d, dx += d * x, xx += x * x;
    ddd += d * d * d, ddx += d * d * x, dxx += d * x * x, xxx += x * x * x;
  }
};

struct Estimate {
  bool has_value, has_bounds;
  double value, low, high;
};

// These neither throw nor raise. `confidence` is in (0, 1).
Estimate estimate_count(const Moments& group, double threshold, double confidence) noexcept;
Estimate estimate_sum(const Moments& group, double threshold, double confidence) noexcept;
Estimate estimate_avg(const Moments& group, double threshold, double confidence) noexcept;
Estimate estimate_ratio(const RatioMoments& group, double threshold, double confidence) noexcept;

}  // namespace rsjoin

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

struct Estimate {
  bool has_value, has_bounds;
  double value, low, high;
};

// These neither throw nor raise. `confidence` is in (0, 1).
Estimate estimate_count(const Moments& group, double threshold, double confidence) noexcept;
Estimate estimate_sum(const Moments& group, double threshold, double confidence) noexcept;
Estimate estimate_avg(const Moments& group, double threshold, double confidence) noexcept;

}  // namespace rsjoin

// A percentile of a group, from its outliers and its sampled values. The interval is Woodruff's:
// the values at the two ends of an interval for the percentile's rank.
#pragma once

#include "core/estimate/intervals.h"

namespace rsjoin {

// A value, with two numbers that are the caller's.
struct RankedValue {
  double value;
  uint32_t group, row;
};

// In ascending order.
struct SortedValues {
  const RankedValue* first;
  size_t count;
};

struct Percentile {
  double fraction;  // from 0 to 1
  bool is_discrete, is_descending;
};

struct PercentileEstimate {
  // It has no bounds where the sample has too few values beyond the percentile.
  Estimate estimate;
  // As percentile_cont has it: this far from one value to the next. With a weight of 1 and no
  // outlier, these are the very rows that PostgreSQL takes.
  const RankedValue *from, *to;
  double proportion;
};

// Each sampled value stands for `weight` rows, and each outlier for itself. It neither throws nor
// raises.
PercentileEstimate estimate_percentile(SortedValues outliers, SortedValues sampled, double weight,
                                       Percentile percentile, double confidence) noexcept;

}  // namespace rsjoin

// Whether a sampler's subsets are uniform and its sizes unbiased.
#pragma once

#include <gtest/gtest.h>

#include <cmath>

constexpr uint32_t kSize = 3;
constexpr double kLimit = 4;  // standard deviations

// Pearson's statistic for equal cells, in standard deviations (Wilson and Hilferty).
template <class Counts>
double chi_square(const Counts& counts, double cells) {
  double total = 0;
  double squares = 0;
  for (const auto& [cell, count] : counts) total += count, squares += 1.0 * count * count;
  const double variance = 2 / (9 * (cells - 1));
  return (std::cbrt((squares * cells / total - total) / (cells - 1)) - 1 + variance) /
         std::sqrt(variance);
}

struct Verdict {
  double subsets, size;  // in standard deviations
};

// From the subsets that so many runs gave of a join of `rows`, and the sum of their estimated
// sizes.
template <class Counts>
Verdict verdict_of(const Counts& counts, double sizes, double rows, int runs) {
  EXPECT_GE(rows, kSize + 2);
  EXPECT_LE(rows, 16);
  const double error = std::sqrt(rows * (rows - kSize) / (kSize - 1) / runs);
  return {chi_square(counts, rows * (rows - 1) * (rows - 2) / 6), (sizes / runs - rows) / error};
}

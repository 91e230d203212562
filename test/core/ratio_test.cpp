// How often the 95% intervals of a ratio cover the truth. docs/estimates.md quotes what this
// prints.
#include <gtest/gtest.h>

#include <cstdio>
#include <random>

#include "core/estimate/intervals.h"

namespace {

// The share of exponential amounts that falls to three tenths of the rows. A sampler with a `bias`
// takes those rows that much more often.
double coverage(int rows, double bias = 0) {
  constexpr int kTrials = 4000;
  constexpr double kShare = 0.3;
  std::mt19937_64 random(rows);
  int covered = 0;
  int bounded = 0;
  for (int trial = 0; trial < kTrials; trial++) {
    rsjoin::RatioMoments sums{};
    sums.has_numerator = true;
    for (int row = std::poisson_distribution<>(rows)(random); row > 0; row--) {
      const double amount = std::exponential_distribution<>()(random);
      sums.add(std::bernoulli_distribution(kShare * (1 + bias))(random) ? amount : 0, amount);
    }
    const rsjoin::Estimate estimate =
        estimate_ratio(rsjoin::Stratum<rsjoin::RatioMoments>{sums, 1e6}, 0.95);
    bounded += estimate.has_bounds ? 1 : 0;
    covered += estimate.has_bounds && estimate.low <= kShare && kShare <= estimate.high ? 1 : 0;
  }
  return 100.0 * covered / bounded;
}

TEST(Coverage, OfARatioIsNearItsConfidence) {
  for (const int rows : {5, 30, 100, 865}) {
    std::printf("A share, from %d rows: %.1f\n", rows, coverage(rows));
    EXPECT_NEAR(coverage(rows), 95, rows >= 100 ? 2 : 10) << rows;
  }
}

TEST(Coverage, OfARatioCatchesASamplerThatFavoursRows) { EXPECT_LT(coverage(865, 0.05), 93); }

}  // namespace

// Estimates over two strata: the large values, which are held whole, and a sample of the others.
#include <gtest/gtest.h>

#include <array>
#include <random>
#include <vector>

#include "core/estimate/intervals.h"

namespace {

using rsjoin::Estimate;
using rsjoin::Moments;
using rsjoin::Stratum;

constexpr double kWeight = 10;
constexpr double kLarge = 8;  // which about one value in 25 exceeds
constexpr int kTrials = 2000;

struct IntervalStats {
  double coverage = 0;  // in percent
  double width = 0;     // on average

  void add(const Estimate& estimate, double truth) {
    const bool covers = estimate.has_bounds && estimate.low <= truth && truth <= estimate.high;
    coverage += covers ? 100.0 / kTrials : 0;
    width += (estimate.high - estimate.low) / kTrials;
  }
};

struct MeasureStats {
  IntervalStats count, sum, avg;

  void add(rsjoin::Strata<Moments> group, double rows, double total) {
    count.add(estimate_count(group, 0.95), rows);
    sum.add(estimate_sum(group, 0.95), total);
    avg.add(estimate_avg(group, 0.95), total / rows);
  }
};

struct Outcome {
  MeasureStats one_part, two_parts;
};

// Samples the same log-normal values again and again. The estimator is told these weights.
Outcome simulate(double held_weight, double sampled_weight) {
  std::mt19937_64 random(1);
  std::vector<double> values(4000);
  Moments held{};
  double total = 0;
  for (double& value : values) {
    total += value = std::lognormal_distribution<>(0, 1.2)(random);
    if (value > kLarge) held.add(value);
  }
  Outcome outcome;
  for (int trial = 0; trial < kTrials; trial++) {
    Moments all{}, small{};
    for (const double value : values) {
      if (!std::bernoulli_distribution(1 / kWeight)(random)) continue;
      all.add(value);
      if (value <= kLarge) small.add(value);
    }
    const std::array<Stratum<Moments>, 2> strata = {{{held, held_weight}, {small, sampled_weight}}};
    const auto rows = static_cast<double>(values.size());
    outcome.one_part.add(Stratum<Moments>{all, kWeight}, rows, total);
    outcome.two_parts.add({strata.data(), strata.size()}, rows, total);
  }
  return outcome;
}

TEST(TwoStrata, CoverTheTruthAndAreNarrowerThanOne) {
  const auto [one, two] = simulate(1, kWeight);
  EXPECT_NEAR(two.count.coverage, 95, 2);
  EXPECT_NEAR(two.sum.coverage, 95, 2);
  EXPECT_NEAR(two.avg.coverage, 95, 2);
  EXPECT_LT(two.count.width, one.count.width);
  EXPECT_LT(two.sum.width, 0.6 * one.sum.width);
  EXPECT_LT(two.avg.width, 0.6 * one.avg.width);
}

TEST(TwoStrata, MissTheTruthWithAWrongWeight) {
  EXPECT_LT(simulate(1, 1.1 * kWeight).two_parts.sum.coverage, 85);
  EXPECT_LT(simulate(1.2, kWeight).two_parts.sum.coverage, 85);
}

}  // namespace

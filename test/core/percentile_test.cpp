// How often a percentile's 95% interval covers the truth. docs/estimates.md quotes what this
// prints.
#include <gtest/gtest.h>

#include <cstdio>
#include <functional>
#include <random>

#include "core/estimate/percentiles.h"

namespace {

using rsjoin::Percentile;
using rsjoin::RankedValue;
using Values = std::vector<RankedValue>;
using Draw = std::function<double(std::mt19937_64&)>;

constexpr double kWeight = 10;
constexpr int kTrials = 2000;

rsjoin::Estimate estimate(const Values& held, const Values& sampled, double weight,
                          Percentile which) {
  return estimate_percentile({held.data(), held.size()}, {sampled.data(), sampled.size()}, weight,
                             which, 0.95)
      .estimate;
}

struct Outcome {
  double bounded = 0, wrong = 0;  // in percent of the trials
};

// The largest `held` values are outliers. A biased sampler keeps the upper half at `bias` times the
// rate.
Outcome simulate(const Draw& draw, int sample_rows, Percentile which, size_t held = 0,
                 double bias = 1) {
  std::mt19937_64 random(sample_rows);
  Values all(static_cast<size_t>(sample_rows * kWeight));
  for (RankedValue& row : all) row.value = draw(random);
  std::sort(all.begin(), all.end(), [](auto one, auto other) { return one.value < other.value; });
  const double truth = estimate({}, all, 1, which).value;
  const Values outliers(all.end() - held, all.end());
  Outcome outcome;
  for (int trial = 0; trial < kTrials; trial++) {
    Values sampled;
    std::geometric_distribution<size_t> gap(1 / kWeight);
    for (size_t row = gap(random); row < all.size() - held; row += 1 + gap(random))
      if (row < all.size() / 2 || std::bernoulli_distribution(bias)(random))
        sampled.push_back(all[row]);
    const rsjoin::Estimate found = estimate(outliers, sampled, kWeight, which);
    outcome.bounded += found.has_bounds ? 100.0 / kTrials : 0;
    outcome.wrong +=
        found.has_bounds && (truth < found.low || truth > found.high) ? 100.0 / kTrials : 0;
  }
  return outcome;
}

double log_normal(std::mt19937_64& random) { return std::lognormal_distribution<>(0, 2)(random); }
double with_ties(std::mt19937_64& random) {
  return std::floor(std::exponential_distribution<>(0.3)(random));
}

TEST(Percentiles, AreExactWithAWeightOfOne) {
  const Values values = {{1, 0, 0}, {2, 0, 0}, {4, 0, 0}, {8, 0, 0}};
  const auto at = [&](Percentile which) { return estimate({}, values, 1, which).value; };
  EXPECT_EQ(at({0.5, false, false}), 3);
  EXPECT_EQ(at({0.5, true, false}), 2);
  EXPECT_EQ(at({0.5, true, true}), 4);
  EXPECT_EQ(at({0.25, false, true}), 5);
  EXPECT_EQ(at({0, true, false}), 1);
  EXPECT_EQ(at({1, false, false}), 8);
  EXPECT_FALSE(estimate({}, {}, 1, {0.5, true, false}).has_value);
}

TEST(Coverage, OfPercentilesHoldsWithTiesAndInTheTails) {
  for (const auto& [name, draw] : {std::pair<const char*, Draw>{"log-normal", log_normal},
                                   std::pair<const char*, Draw>{"ties", with_ties}})
    for (const double fraction : {0.0, 0.01, 0.5, 0.9, 0.99, 0.999, 1.0}) {
      std::printf("%-10s %5.3f:", name, fraction);
      for (const int rows : {30, 300, 3000}) {
        const Outcome outcome = simulate(draw, rows, {fraction, rows == 300, rows == 30});
        std::printf("  %4d rows: %5.1f%% bounded, %3.1f%% wrong", rows, outcome.bounded,
                    outcome.wrong);
        EXPECT_LE(outcome.wrong, 5);
        const double beyond = rows * std::min(fraction, 1 - fraction);
        if (beyond < 3.5) EXPECT_EQ(outcome.bounded, 0);
        if (beyond >= 25) EXPECT_GT(outcome.bounded, 99);
      }
      std::printf("\n");
    }
}

TEST(Coverage, OfPercentilesHoldsWithOutliers) {
  for (const double fraction : {0.5, 0.98, 0.99, 0.997}) {
    const Outcome outcome = simulate(log_normal, 3000, {fraction, false, false}, 300);
    EXPECT_GT(outcome.bounded, 99) << fraction;
    EXPECT_LE(outcome.wrong, 5) << fraction;
  }
}

TEST(Coverage, OfPercentilesFailsWithABiasedSampler) {
  EXPECT_GT(simulate(log_normal, 3000, {0.5, false, false}, 0, 0.9).wrong, 50);
}

}  // namespace

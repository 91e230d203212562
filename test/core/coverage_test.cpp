// How often the 95% intervals cover the truth. docs/estimates.md quotes what this prints.
#include <gtest/gtest.h>

#include <cstdio>
#include <random>

#include "core/estimate/intervals.h"
#include "model.h"

namespace {

using rsjoin::Moments;

constexpr uint32_t kSample = 1000;
constexpr int kTrials = 2000;
constexpr std::array<int, 4> kGroupRows = {5, 30, 100, 865};  // expected in the sample
constexpr std::array<const char*, 7> kMeasures = {
    "count",           "sum, uniform",   "avg, uniform", "sum, exponential", "avg, exponential",
    "sum, log-normal", "avg, log-normal"};

using Values = std::array<double, 3>;
using Groups = std::array<std::array<Moments, 3>, kGroupRows.size()>;

struct Hits {
  int covered = 0, bounded = 0;
  double percent() const { return 100.0 * covered / bounded; }
};
using AllHits = std::array<std::array<Hits, kGroupRows.size()>, kMeasures.size()>;

void add(Groups& groups, uint64_t row, const Values& values) {
  size_t group = 0;
  for (int rest = static_cast<int>(row % kSample); (rest -= kGroupRows[group]) >= 0;) group++;
  for (size_t i = 0; i < values.size(); i++) groups[group][i].add(values[i]);
}

// The join is a table of values, crossed twice with a table of `copies` rows. `skew` is the share
// of the sample that a deliberately biased sampler loses.
AllHits measure(uint64_t rows, uint64_t copies, double skew = 0) {
  Query query;
  query.tables = {{0, 8, true}, {0, 8, true}};
  query.baserels = {{0, 0, 0}, {1, 0, 0}, {1, 0, 0}};
  const auto factor = static_cast<double>(copies * copies);
  std::mt19937_64 random(rows + copies);
  std::vector<Values> values(rows);
  Groups truth{};
  AllHits hits{};
  for (int trial = 0; trial < kTrials; trial++) {
    if (trial % 20 == 0) {
      truth = {};
      for (uint64_t row = 0; row < rows; row++) {
        values[row] = {std::uniform_real_distribution<>()(random),
                       std::exponential_distribution<>()(random),
                       std::lognormal_distribution<>()(random)};
        add(truth, row, values[row]);
      }
    }
    Model model(query, kSample, random());
    for (uint64_t row = 0; row < rows + copies; row++) {
      const rs_change change{row < rows ? 0U : 1U, UINT32_MAX, nullptr, {}, {&row, sizeof row}, 0};
      rs_stage(model.sampler, &change, 1);
    }
    model.commit();
    Groups seen{};
    for (auto position = static_cast<uint32_t>(skew * kSample); position < kSample; position++) {
      const uint64_t row = model.held(position)[0][0];
      add(seen, row, values[row]);
    }

    const double threshold = model.stats().threshold;
    for (size_t group = 0; group < kGroupRows.size(); group++) {
      const auto score = [&](size_t measure, rsjoin::Estimate estimate, double exact) {
        hits[measure][group].bounded += estimate.has_bounds ? 1 : 0;
        hits[measure][group].covered +=
            estimate.has_bounds && estimate.low <= exact && exact <= estimate.high ? 1 : 0;
      };
      const auto count = static_cast<double>(truth[group][0].rows);
      score(0,
            rsjoin::estimate_count(rsjoin::Stratum<Moments>{seen[group][0], 1 / threshold}, 0.95),
            count * factor);
      for (size_t i = 0; i < Values().size(); i++) {
        const auto total = static_cast<double>(truth[group][i].total);
        score(1 + 2 * i,
              rsjoin::estimate_sum(rsjoin::Stratum<Moments>{seen[group][i], 1 / threshold}, 0.95),
              total * factor);
        score(2 + 2 * i,
              rsjoin::estimate_avg(rsjoin::Stratum<Moments>{seen[group][i], 1 / threshold}, 0.95),
              total / count);
      }
    }
  }
  return hits;
}

TEST(Coverage, IsNearItsConfidence) {
  for (const auto& [rows, copies] :
       {std::pair<uint64_t, uint64_t>{2000, 1}, {10000, 3}, {20000, 224}}) {
    const AllHits hits = measure(rows, copies);
    std::printf("A join of %.0f times the sample; groups of 5, 30, 100 and 865 rows:\n",
                static_cast<double>(rows * copies * copies) / kSample);
    for (size_t measure = 0; measure < kMeasures.size(); measure++) {
      std::printf("  %-18s", kMeasures[measure]);
      for (size_t group = 0; group < kGroupRows.size(); group++) {
        const double percent = hits[measure][group].percent();
        std::printf(" %5.1f", percent);
        const bool is_promised = kGroupRows[group] >= 100 && measure < 5;
        EXPECT_NEAR(percent, 95, is_promised ? 2 : 10)
            << kMeasures[measure] << ", " << kGroupRows[group];
      }
      std::printf("\n");
    }
  }
}

TEST(Coverage, CatchesASamplerThatLosesRows) {
  EXPECT_LT(measure(2000, 1, 0.05)[0].back().percent(), 93);
}

}  // namespace

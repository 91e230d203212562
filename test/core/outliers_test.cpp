// The outliers against a brute-force join, and the reach of estimates that they bound.
#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "changes.h"
#include "core/estimate/accuracy.h"
#include "core/rsjoin_outliers.h"
#include "model.h"

namespace {

constexpr uint32_t kRoot = 0, kPartner = 1, kColumns = 2;

struct Root {
  std::array<double, kColumns> values;
  uint64_t key;
};
using Joined = std::tuple<double, double, uint64_t, double>;
using Bounds = std::array<rs_column_bounds, kColumns>;

// A root with two columns, inner joined to a partner with one.
class OutlierModel {
 public:
  OutlierModel(uint32_t sample_size, rs_allocator* allocator) {
    const rs_outlier_spec spec{{kColumns, 1}, kRoot, 2, kRoot, sample_size};
    Model::check(rs_outliers_create(&sampler, allocator, &spec));
  }
  OutlierModel(const OutlierModel&) = delete;
  OutlierModel& operator=(const OutlierModel&) = delete;
  ~OutlierModel() { rs_destroy(sampler); }

  rs_sampler sampler{};

  void stage(const Root& row, bool is_removed) const {
    const rs_measured_row measured{kRoot, is_removed, row.values.data(), {&row, sizeof row}};
    Model::check(rs_outliers_stage(sampler, &measured, 1));
  }
  // Keys that differ by 4 have the same hash.
  void stage(uint64_t key, double value, bool is_removed) const {
    const rs_measured_row measured{kPartner, is_removed, &value, {}};
    Model::check(rs_outliers_stage(sampler, &measured, 1));
    Model::check(rs_thin_touch(sampler, kPartner, key % 4));
  }

  // False if it stopped after so many rows.
  bool join(const std::map<uint64_t, double>& partners, int rows = -1) const {
    for (rs_task task; Model::check(rs_thin_work(sampler, &task)) != RS_OK;) {
      if (rows-- == 0) return false;
      const uint64_t key = unpack<Root>(task.row).key;
      const auto found = partners.find(key);
      const std::array<uint64_t, 2> keys = {0, key % 4};
      std::array<rs_value, 2> row{};
      if (found != partners.end()) row[kPartner] = {&found->second, sizeof(double)};
      Model::check(
          rs_thin_join(sampler, found != partners.end() ? row.data() : nullptr, 2, keys.data()));
    }
    return true;
  }

  rs_stats stats() const {
    rs_stats stats{};
    Model::check(rs_get_stats(sampler, &stats));
    return stats;
  }
  rs_outlier_stats outlier_stats() const {
    rs_outlier_stats stats{};
    Model::check(rs_outliers_stats(sampler, &stats));
    return stats;
  }
  Bounds bounds(uint32_t source = kRoot) const {
    Bounds bounds{};
    Model::check(rs_outliers_bounds(sampler, source, bounds.data()));
    return bounds;
  }
  bool can_lower_cuts() const {
    bool result = false;
    Model::check(rs_outliers_can_lower_cuts(sampler, &result));
    return result;
  }
  Joined held(uint32_t position) const {
    std::array<rs_value, 2> values{};
    for (const uint32_t baserel : {kRoot, kPartner})
      Model::check(rs_read(sampler, baserel, &position, 1, &values[baserel]));
    const auto root = unpack<Root>(values[kRoot]);
    return {root.values[0], root.values[1], root.key, unpack<double>(values[kPartner])};
  }

 private:
  template <class T>
  static T unpack(rs_value row) {
    T value;
    std::memcpy(&value, row.data, sizeof value);
    return value;
  }
};

bool is_outlier(const Root& row, const Bounds& bounds) {
  return rs_is_above(row.values[0], bounds[0].cut) || rs_is_above(row.values[1], bounds[1].cut);
}

// Each end is the true one, rounded outward by at most an eighth.
void expect_range(const rs_column_bounds& bounds, const std::vector<double>& values) {
  double low = 0, high = 0;
  for (const double value : values)
    if (!rs_is_above(value, bounds.cut)) low = std::min(low, value), high = std::max(high, value);
  ASSERT_TRUE(high <= bounds.high && bounds.high <= 1.125 * high);
  ASSERT_TRUE(low >= bounds.low && bounds.low >= 1.125 * low);
}

struct Tables {
  std::vector<Root> roots;
  std::map<uint64_t, double> partners;
};

void expect_right(const OutlierModel& model, const Tables& tables) {
  const Bounds bounds = model.bounds();
  std::vector<Joined> expected, held;
  size_t outliers = 0;
  for (const Root& row : tables.roots) {
    if (!is_outlier(row, bounds)) continue;
    outliers++;
    if (tables.partners.count(row.key) != 0)
      expected.emplace_back(row.values[0], row.values[1], row.key, tables.partners.at(row.key));
  }
  for (uint32_t i = 0; i < model.stats().sample_rows; i++) held.push_back(model.held(i));
  std::sort(expected.begin(), expected.end());
  std::sort(held.begin(), held.end());
  ASSERT_EQ(held, expected);
  ASSERT_EQ(model.outlier_stats().outliers, outliers);
  ASSERT_EQ(model.outlier_stats().root_rows, static_cast<int64_t>(tables.roots.size()));
  ASSERT_LE(outliers, model.stats().sample_size);

  for (uint32_t column = 0; column < kColumns; column++) {
    std::vector<double> values;
    for (const Root& row : tables.roots) values.push_back(row.values[column]);
    ASSERT_NO_FATAL_FAILURE(expect_range(bounds[column], values));
  }
  std::vector<double> values;
  for (const auto& [key, value] : tables.partners) values.push_back(value);
  ASSERT_NO_FATAL_FAILURE(expect_range(model.bounds(kPartner)[0], values));
}

// Of either sign, often equal, and heavy in the tail.
double random_value(std::mt19937_64& random, double scale) {
  const double value = std::floor(std::lognormal_distribution<>(0, 2)(random)) * scale;
  return random() % 4 == 0 ? 0 - value : value;
}

// The changes of a batch are staged in any order. The values grow, so that the cuts have to rise.
void change(Tables& tables, const OutlierModel& model, std::mt19937_64& random, double scale) {
  std::vector<std::pair<Root, bool>> changes;
  for (uint64_t i = random() % 60; i > 0; i--) {
    if (!tables.roots.empty() && random() % 3 == 0) {
      std::swap(tables.roots[random() % tables.roots.size()], tables.roots.back());
      changes.emplace_back(tables.roots.back(), true);
      tables.roots.pop_back();
    } else {
      tables.roots.push_back(
          {{random_value(random, scale), random() % 8 == 0 ? random_value(random, 1) : 0},
           random() % 8});
      changes.emplace_back(tables.roots.back(), false);
    }
  }
  std::shuffle(changes.begin(), changes.end(), random);
  for (const auto& [row, is_removed] : changes) model.stage(row, is_removed);
  const uint64_t key = random() % 8;
  if (tables.partners.count(key) != 0) model.stage(key, tables.partners[key], true);
  tables.partners.erase(key);
  if (random() % 4 != 0) model.stage(key, tables.partners[key] = random_value(random, 1), false);
}

// Writes go on between the scan's snapshot and its end.
void scan_again(Tables& tables, const OutlierModel& model, std::mt19937_64& random, double scale) {
  CountingAllocator allocator;
  Model::check(rs_outliers_restart(model.sampler, kRoot, random() % 2 == 0));
  const OutlierModel scanned(200, &allocator);
  Model::check(rs_outliers_raise_cuts(scanned.sampler, model.bounds().data()));
  for (const Root& row : tables.roots) scanned.stage(row, false);
  for (uint64_t i = random() % 4; i > 0; i--) change(tables, model, random, scale);
  Model::check(rs_outliers_merge(model.sampler, scanned.sampler));
}

// Returns how often a cut rose.
int run_history(uint64_t seed, rs_allocator* allocator, MovingAllocator* moving = nullptr) {
  std::mt19937_64 random(seed);
  const OutlierModel model(200, allocator);
  Tables tables;
  std::vector<Joined> shown;
  int rises = 0;
  double scale = 1;
  for (int batch = 0; batch < 30 && !testing::Test::HasFailure(); batch++) {
    if (moving != nullptr) moving->move();
    if (random() % 8 == 0) scan_again(tables, model, random, scale);
    if (random() % 10 == 0) Model::check(rs_resize(model.sampler, 1 + random() % 400));
    const Bounds before = model.bounds();
    change(tables, model, random, scale *= random() % 5 == 0 ? 3 : 1);
    EXPECT_GE(model.bounds()[0].cut, before[0].cut) << seed;
    rises += model.bounds()[0].cut > before[0].cut ? 1 : 0;
    const bool is_settled = model.join(tables.partners, random() % 4 == 0 ? 2 : -1);
    EXPECT_EQ(model.outlier_stats().is_settled, is_settled) << seed;
    if (!is_settled) continue;
    EXPECT_NO_FATAL_FAILURE(expect_right(model, tables)) << seed;
    EXPECT_NO_FATAL_FAILURE(expect_changes_listed(model, shown)) << seed;
  }
  return rises;
}

TEST(Outliers, MatchABruteForceJoin) {
  int rises = 0;
  for (uint64_t seed = 0; seed < 300; seed++) {
    CountingAllocator allocator;
    rises += run_history(seed, &allocator);
  }
  EXPECT_GT(rises, 300);
}

TEST(Outliers, HoldNoAddress) {
  MovingAllocator allocator;
  EXPECT_GT(run_history(1, &allocator, &allocator), 0);
}

TEST(Outliers, ReportEachFailedAllocationAndLeakNothing) {
  for (size_t n = 1;; n++) {
    CountingAllocator allocator;
    allocator.fail_at = n;
    try {
      run_history(1, &allocator);
      ASSERT_LT(allocator.allocations, n);
      ASSERT_GT(n, 100U);
      break;
    } catch (const CoreError& error) {
      ASSERT_EQ(error.status, RS_NO_MEMORY);
    }
    ASSERT_EQ(allocator.bytes, 0U);
  }
}

template <class Value>
void load(const OutlierModel& model, int rows, Value value) {
  for (int i = 0; i < rows; i++) model.stage({{value(i), static_cast<double>(i)}, 0}, false);
}

TEST(Outliers, AreNoneWithoutATailAndJustTheGiantsWithOne) {
  for (const double giant : {90.0, 1e5, -1e300, double{NAN}}) {
    CountingAllocator allocator;
    const OutlierModel model(1000, &allocator);
    load(model, 100000, [&](int i) { return i % 5000 == 7 ? giant : 10.0 + i * 7 % 81; });
    EXPECT_EQ(model.outlier_stats().outliers, giant == 90 ? 0U : 20U);
    EXPECT_EQ(model.bounds()[0].high, 96);
    EXPECT_EQ(model.outlier_stats().bytes, allocator.bytes);
    EXPECT_FALSE(model.can_lower_cuts());
  }
}

TEST(Outliers, GetLowerCutsFromASecondScanForALargerSample) {
  CountingAllocator allocator;
  const OutlierModel model(1000, &allocator);
  const auto flat_first = [](int i) { return i < 200 ? 1e6 : 1.0 + i % 7; };
  load(model, 100000, flat_first);
  ASSERT_FALSE(model.can_lower_cuts());
  Model::check(rs_resize(model.sampler, 10000));
  ASSERT_TRUE(model.can_lower_cuts());
  Model::check(rs_outliers_restart(model.sampler, kRoot, true));
  load(model, 100000, flat_first);
  EXPECT_FALSE(model.can_lower_cuts());
  EXPECT_LT(model.bounds()[0].high, 1000);
}

TEST(Outliers, NoticeARemovedRowThatTheyNeverHad) {
  CountingAllocator allocator;
  const OutlierModel model(1000, &allocator);
  model.stage({{1, 1}, 0}, true);
  rs_task task;
  EXPECT_EQ(rs_thin_work(model.sampler, &task), RS_MISSING_ROW);
}

// In how many of 100 samples the truth is within reach, where a few of the values are the largest.
double coverage(rsjoin::Measure measure, int large_rows, double large, rsjoin::Range range) {
  constexpr int kRows = 5000, kTrials = 1000;
  constexpr double kWeight = 10;
  std::mt19937_64 random(1);
  const double truth =
      (large_rows * large + (kRows - large_rows)) / (measure == rsjoin::Measure::kAvg ? kRows : 1);
  double covered = 0;
  for (int trial = 0; trial < kTrials; trial++) {
    rsjoin::Moments seen{};
    for (int row = 0; row < kRows; row++)
      if (std::bernoulli_distribution(1 / kWeight)(random)) seen.add(row < large_rows ? large : 1);
    const rsjoin::Cell cell =
        cell_of(measure, rsjoin::Stratum<rsjoin::Moments>{seen, kWeight}, range);
    covered += std::abs(cell.value - truth) <= cell.reach ? 100.0 / kTrials : 0;
  }
  return covered;
}

TEST(Coverage, HoldsForAnyValuesWithinARangeAndFailsWithoutIt) {
  for (const auto measure : {rsjoin::Measure::kSum, rsjoin::Measure::kAvg}) {
    for (const int large_rows : {1, 5, 20, 36, 60, 200}) {
      EXPECT_GE(coverage(measure, large_rows, 1000, {0, 1000}), 95) << large_rows;
      EXPECT_GE(coverage(measure, large_rows, -1000, {-1000, 1}), 95) << large_rows;
    }
    EXPECT_LT(coverage(measure, 5, 1000, {}), 60);
  }
}

}  // namespace

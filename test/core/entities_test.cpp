// The entities against a brute-force join, and the uniformity of those that are held.
#include <gtest/gtest.h>

#include <bitset>
#include <random>
#include <set>

#include "changes.h"
#include "core/rsjoin_entities.h"
#include "model.h"
#include "statistics.h"

namespace {

constexpr uint32_t kRoot = 0, kPartner = 1;

struct Root {
  uint64_t entity;  // its hash
  uint64_t key;
};
using Joined = std::tuple<uint64_t, uint64_t, uint64_t>;
using Partners = std::map<uint64_t, uint64_t>;

// A root that is inner joined to a partner.
class EntityModel {
 public:
  EntityModel(uint32_t sample_size, rs_allocator* allocator) {
    Model::check(rs_entities_create(&sampler, allocator, 2, kRoot, sample_size));
  }
  EntityModel(const EntityModel&) = delete;
  EntityModel& operator=(const EntityModel&) = delete;
  ~EntityModel() { rs_destroy(sampler); }

  rs_sampler sampler{};

  void stage(const Root& row, bool is_removed = false, int copies = 1) const {
    const std::vector<rs_entity_row> rows(copies, {row.entity, is_removed, {&row, sizeof row}});
    Model::check(rs_entities_stage(sampler, rows.data(), rows.size()));
  }
  // Keys that differ by 4 have the same hash.
  void touch(uint64_t key) const { Model::check(rs_thin_touch(sampler, kPartner, key % 4)); }

  // False if it stopped after so many rows.
  bool join(const Partners& partners = {{0, 0}}, int rows = -1) const {
    for (rs_task task; Model::check(rs_thin_work(sampler, &task)) != RS_OK;) {
      if (rows-- == 0) return false;
      const uint64_t key = unpack<Root>(task.row).key;
      const auto found = partners.find(key);
      const std::array<uint64_t, 2> keys = {0, key % 4};
      std::array<rs_value, 2> row{};
      if (found != partners.end()) row[kPartner] = {&found->second, sizeof found->second};
      Model::check(
          rs_thin_join(sampler, found != partners.end() ? row.data() : nullptr, 2, keys.data()));
    }
    return true;
  }

  // `meanwhile` runs between the scan's snapshot and its end.
  template <class Meanwhile>
  void scan(const std::vector<Root>& roots, Meanwhile meanwhile) const {
    CountingAllocator allocator;
    Model::check(rs_entities_restart(sampler));
    const EntityModel scanned(stats().sample_size, &allocator);
    for (const Root& row : roots) scanned.stage(row);
    meanwhile();
    Model::check(rs_entities_merge(sampler, scanned.sampler));
  }

  rs_stats stats() const {
    rs_stats stats{};
    Model::check(rs_get_stats(sampler, &stats));
    return stats;
  }
  rs_entity_stats entity_stats() const {
    rs_entity_stats stats{};
    Model::check(rs_entities_stats(sampler, &stats));
    return stats;
  }
  Joined held(uint32_t position) const {
    std::array<rs_value, 2> values{};
    for (const uint32_t baserel : {kRoot, kPartner})
      Model::check(rs_read(sampler, baserel, &position, 1, &values[baserel]));
    const auto root = unpack<Root>(values[kRoot]);
    return {root.entity, root.key, unpack<uint64_t>(values[kPartner])};
  }
  std::multiset<Joined> all_held() const {
    std::multiset<Joined> rows;
    for (uint32_t i = 0; i < stats().sample_rows; i++) rows.insert(held(i));
    return rows;
  }

 private:
  template <class T>
  static T unpack(rs_value row) {
    T value;
    std::memcpy(&value, row.data, sizeof value);
    return value;
  }
};

// How often histories have reached the states that matter.
struct Reached {
  int lower_shares = 0, left_out = 0, wanted_scans = 0;
};

// Random writes to two tables, beside a model that is told of them.
class History {
 public:
  History(uint64_t seed, rs_allocator* allocator) : random_(seed), model_(300, allocator) {
    // Some hashes differ only in their high bits, and so meet in the core's table.
    for (uint64_t& hash : hashes_) hash = random_() << (random_() % 4 == 0 ? 32 : 0);
  }

  void run(Reached& reached, MovingAllocator* moving = nullptr) {
    std::vector<Joined> shown;
    for (int batch = 0; batch < 30 && !testing::Test::HasFailure(); batch++) {
      if (moving != nullptr) moving->move();
      if (random_() % 8 == 0) scan();
      const uint64_t highest_hash = model_.entity_stats().highest_hash;
      if (random_() % 10 == 0) Model::check(rs_resize(model_.sampler, 1 + random_() % 600));
      write();
      const bool is_settled = model_.join(partners_, random_() % 4 == 0 ? 2 : -1);
      const rs_entity_stats stats = model_.entity_stats();
      ASSERT_EQ(stats.is_settled, is_settled);
      ASSERT_LE(stats.highest_hash, highest_hash);
      reached.lower_shares += stats.highest_hash < highest_hash ? 1 : 0;
      reached.left_out += stats.left_out != 0 ? 1 : 0;
      reached.wanted_scans += stats.wants_scan ? 1 : 0;
      if (!is_settled) continue;
      expect_right();
      expect_changes_listed(model_, shown);
    }
  }

 private:
  static constexpr int kMostRows = 50;

  struct Entity {
    int rows = 0;
    int staged = 0;          // since the last scan began
    bool was_large = false;  // likewise, by either count
  };

  // A few entities get half of the rows.
  uint64_t random_entity() {
    return hashes_[random_() % (random_() % 2 == 0 ? 4 : hashes_.size())];
  }

  // The changes of a batch are staged in any order. Some batches delete most of the root.
  void write() {
    std::vector<std::pair<Root, bool>> changes;
    const bool shrinks = random_() % 10 == 0;
    for (uint64_t i = shrinks ? roots_.size() * 3 / 4 : random_() % 200; i > 0; i--) {
      const uint64_t kind = roots_.empty() ? 2 : shrinks ? 0 : random_() % 6;
      Root row{random_entity(), random_() % 8};
      if (kind < 2) {
        std::swap(roots_[random_() % roots_.size()], roots_.back());
        changes.emplace_back(roots_.back(), true);
        row.key = roots_.back().key;
        roots_.pop_back();
      }
      if (kind > 0) changes.emplace_back(roots_.emplace_back(row), false);
    }
    std::shuffle(changes.begin(), changes.end(), random_);
    for (const auto& [row, is_removed] : changes) {
      model_.stage(row, is_removed);
      Entity& entity = entities_[row.entity];
      entity.rows += is_removed ? -1 : 1;
      entity.staged += is_removed ? -1 : 1;
      entity.was_large |= std::abs(is_scanning_ ? entity.staged : entity.rows) > kMostRows;
    }
    const uint64_t key = random_() % 8;
    partners_.erase(key);
    if (random_() % 4 != 0) partners_[key] = random_();
    model_.touch(key);
  }

  void scan() {
    for (auto& [hash, entity] : entities_) entity = {entity.rows, 0, entity.rows > kMostRows};
    is_scanning_ = true;
    model_.scan(roots_, [&] {
      for (uint64_t i = random_() % 4; i > 0; i--) write();
    });
    is_scanning_ = false;
    for (auto& [hash, entity] : entities_) entity.was_large |= entity.rows > kMostRows;
  }

  void expect_right() {
    const rs_entity_stats stats = model_.entity_stats();
    std::multiset<Joined> expected;
    std::set<uint64_t> left_out;
    uint64_t rows = 0, left_out_rows = 0;
    for (const Root& row : roots_) {
      if (row.entity > stats.highest_hash) continue;
      const bool is_left_out = entities_[row.entity].was_large;
      (is_left_out ? left_out_rows : rows)++;
      if (is_left_out)
        left_out.insert(row.entity);
      else if (partners_.count(row.key) != 0)
        expected.emplace(row.entity, row.key, partners_[row.key]);
    }
    ASSERT_EQ(model_.all_held(), expected);
    ASSERT_EQ(stats.rows, rows);
    ASSERT_EQ(stats.left_out, left_out.size());
    ASSERT_EQ(stats.left_out_rows, left_out_rows);
    ASSERT_LE(rows + left_out.size(), model_.stats().sample_size);
  }

  std::mt19937_64 random_;
  EntityModel model_;
  std::array<uint64_t, 200> hashes_{};
  std::vector<Root> roots_;
  Partners partners_;
  std::map<uint64_t, Entity> entities_;
  bool is_scanning_ = false;
};

TEST(Entities, MatchABruteForceJoin) {
  Reached reached;
  for (uint64_t seed = 0; seed < 200 && !HasFailure(); seed++) {
    SCOPED_TRACE(seed);
    CountingAllocator allocator;
    History(seed, &allocator).run(reached);
  }
  EXPECT_GT(reached.lower_shares, 500);
  EXPECT_GT(reached.left_out, 500);
  EXPECT_GT(reached.wanted_scans, 500);
}

TEST(Entities, HoldNoAddress) {
  MovingAllocator allocator;
  Reached reached;
  History(1, &allocator).run(reached, &allocator);
  EXPECT_GT(reached.lower_shares, 0);
}

TEST(Entities, ReportEachFailedAllocationAndLeakNothing) {
  for (size_t n = 1;; n++) {
    CountingAllocator allocator;
    allocator.fail_at = n;
    try {
      Reached reached;
      History(1, &allocator).run(reached);
      ASSERT_LT(allocator.allocations, n);
      ASSERT_GT(n, 100U);
      break;
    } catch (const CoreError& error) {
      ASSERT_EQ(error.status, RS_NO_MEMORY);
    }
    ASSERT_EQ(allocator.bytes, 0U);
  }
}

std::vector<Root> one_after_another(int entities, int rows_of_each) {
  std::mt19937_64 random(1);
  std::vector<Root> roots;
  for (int i = 0; i < entities; i++) roots.insert(roots.end(), rows_of_each, {random(), 0});
  return roots;
}

TEST(Entities, AreHeldUpToAHundredthOfTheSampleSize) {
  for (const auto& [sample_size, most] : {std::pair{200, 50}, {5000, 50}, {20000, 200}}) {
    CountingAllocator allocator;
    const EntityModel model(sample_size, &allocator);
    model.stage({1, 0}, false, most);
    model.stage({2, 0}, false, most + 1);
    model.join();
    EXPECT_EQ(model.entity_stats().rows, most);
    EXPECT_EQ(model.entity_stats().left_out_rows, most + 1);
    EXPECT_EQ(model.entity_stats().bytes, allocator.bytes);
  }
}

TEST(Entities, StayWithinTheirSizeIfAllAreTooLargeOrShortLived) {
  for (const bool are_large : {true, false}) {
    CountingAllocator allocator;
    const EntityModel model(100, &allocator);
    for (const Root& row : one_after_another(20000, 1)) {
      model.stage(row, false, are_large ? 51 : 1);
      if (!are_large) model.stage(row, true);
      model.join();
    }
    const rs_entity_stats stats = model.entity_stats();
    EXPECT_LT(stats.bytes, 100000U);
    EXPECT_NEAR(stats.left_out / stats.share, are_large ? 20000 : 0, 8000);
    EXPECT_EQ(stats.share == 1, !are_large);
  }
}

TEST(Entities, WantAScanOnceTheyFillHalfOfTheirRoom) {
  const std::vector<Root> roots = one_after_another(5000, 4);
  const std::vector<Root> rest(roots.begin(), roots.begin() + 6000);
  const auto delete_most = [&](const EntityModel& model) {
    for (size_t i = rest.size(); i < roots.size(); i++) model.stage(roots[i], true);
  };
  const auto enlarge = [](const EntityModel& model) {
    Model::check(rs_resize(model.sampler, 3000));
  };
  enum When : uint8_t { kAfterAScan, kDuringAScan, kWithTheInserts };
  for (const bool shrinks : {true, false}) {
    for (const When when : {kAfterAScan, kDuringAScan, kWithTheInserts}) {
      SCOPED_TRACE(testing::Message() << "shrinks " << shrinks << ", when " << int{when});
      CountingAllocator allocator;
      const EntityModel model(1000, &allocator);
      const auto change = [&] { shrinks ? delete_most(model) : enlarge(model); };
      if (when == kWithTheInserts)
        for (const Root& row : roots) model.stage(row);
      else
        model.scan(roots, [&] { when == kDuringAScan ? change() : void(); });
      if (when == kAfterAScan) model.join();
      if (when != kDuringAScan) change();
      model.join();
      EXPECT_TRUE(model.entity_stats().wants_scan);

      model.scan(shrinks ? rest : roots, [] {});
      model.join();
      EXPECT_FALSE(model.entity_stats().wants_scan);
      EXPECT_GT(model.entity_stats().rows, 0.8 * model.stats().sample_size);
    }
  }
}

// Entities that turn out too large have taken up room, and would do so in every scan.
TEST(Entities, WantNoScanThatWouldFindTheSame) {
  CountingAllocator allocator;
  const EntityModel model(1000, &allocator);
  std::vector<Root> roots;
  for (int round = 0; round < 60; round++)
    for (const Root& row : one_after_another(500, 1)) roots.push_back(row);
  model.scan(roots, [] {});
  model.join();
  EXPECT_EQ(model.entity_stats().rows, 0U);
  EXPECT_FALSE(model.entity_stats().wants_scan);
}

TEST(Entities, KeepTheirShareIfALargeOneIsDeletedDuringAScan) {
  CountingAllocator allocator;
  const EntityModel model(1000, &allocator);
  const Root large{UINT64_MAX / 1000, 0};
  std::vector<Root> roots = one_after_another(100, 4);
  roots.insert(roots.end(), 5000, large);
  model.scan(roots, [&] { model.stage(large, true, 5000); });
  model.join();
  EXPECT_EQ(model.entity_stats().share, 1);
  EXPECT_EQ(model.entity_stats().rows, 400U);
}

TEST(Entities, NoticeARemovedRowThatTheyNeverHad) {
  CountingAllocator allocator;
  const EntityModel model(1000, &allocator);
  model.stage({1, 0}, true);
  rs_task task;
  EXPECT_EQ(rs_thin_work(model.sampler, &task), RS_MISSING_ROW);
}

enum class Bias : uint8_t {
  kNone,
  kPairs,      // each entity is as likely as any other, but comes with its neighbour too often
  kSmallOnes,  // an entity of one row is kept when the share has just passed it
};

struct Draw {
  std::bitset<64> held;
  double share;
};

// Half of the entities come with a scan, and the others during it and after it. Beside those, one
// entity grows too large and another comes and goes, either before the last of them or after.
Draw draw(std::mt19937_64& random, const std::vector<int>& sizes, uint32_t sample_size,
          bool others_come_early, Bias bias) {
  const size_t count = sizes.size();
  std::vector<uint64_t> hashes(count);
  for (size_t i = 0; i < count; i++)
    hashes[i] =
        bias == Bias::kPairs && i % 2 == 1 && random() % 8 == 0 ? hashes[i - 1] ^ 1 : random();
  std::vector<Root> roots;
  for (size_t i = 0; i < count / 2; i++) roots.insert(roots.end(), sizes[i], {hashes[i], 0});

  CountingAllocator allocator;
  const EntityModel model(sample_size, &allocator);
  const auto add_others = [&] {
    const Root large{random(), 0}, passing{random(), 0};
    model.stage(large, false, 60);
    for (const bool is_removed : {false, true}) model.stage(passing, is_removed, 20);
  };
  model.scan(roots, [&] { model.stage({hashes[count / 2], 0}, false, sizes[count / 2]); });
  if (others_come_early) add_others();
  for (size_t i = count / 2 + 1; i < count; i++) model.stage({hashes[i], 0}, false, sizes[i]);
  if (!others_come_early) add_others();
  model.join();

  const rs_entity_stats stats = model.entity_stats();
  const std::multiset<Joined> rows = model.all_held();
  Draw result{{}, stats.share};
  for (size_t i = 0; i < count; i++)
    result.held[i] =
        rows.count({hashes[i], 0, 0}) != 0 || (bias == Bias::kSmallOnes && sizes[i] == 1 &&
                                               hashes[i] - hashes[i] / 10 <= stats.highest_hash);
  return result;
}

// Of entities that are alike, all subsets of one size are equally likely. In standard deviations.
double unevenness(Bias bias) {
  std::mt19937_64 random(1);
  std::map<uint64_t, int> counts;
  for (int run = 0; run < 8000; run++) {
    const auto held = draw(random, std::vector<int>(8, 12), 56, false, bias).held;
    if (held.count() == kSize) counts[held.to_ullong()]++;
  }
  return chi_square(counts, 8 * 7 * 6 / 6.0);
}

// An entity lowers the share if it is large, or if it is there when the room is scarce, and so is
// held less often. But any n entities that count as 1 / share^n when they are held count once on
// average. Estimates rest on that for single entities, and their variances for pairs. This is the
// worst of those, in standard deviations.
double worst_weighted_subset(Bias bias) {
  const std::vector<int> sizes = {1, 30, 5, 20, 25, 1, 10, 15, 20, 8, 1, 30, 12, 25, 18, 22};
  std::mt19937_64 random(1);
  std::vector<Draw> draws(5000);
  for (Draw& one : draws) one = draw(random, sizes, 150, true, bias);
  double worst = 0;
  for (size_t i = 0; i < sizes.size(); i++) {
    for (size_t j = 0; j <= i; j++) {
      double sum = 0, squares = 0;
      for (const auto& [held, share] : draws) {
        const double error = (held[i] && held[j] ? std::pow(share, i == j ? -1 : -2) : 0) - 1;
        sum += error;
        squares += error * error;
      }
      worst = std::max(worst, std::abs(sum) / std::sqrt(squares));
    }
  }
  return worst;
}

TEST(Uniformity, OfEntitiesThatAreAlike) {
  EXPECT_LT(std::abs(unevenness(Bias::kNone)), kLimit);
  EXPECT_GT(unevenness(Bias::kPairs), kLimit);
}

TEST(Uniformity, OfWeightedEntitiesOfAnySizes) {
  EXPECT_LT(worst_weighted_subset(Bias::kNone), kLimit);
  EXPECT_GT(worst_weighted_subset(Bias::kPairs), kLimit);
  EXPECT_GT(worst_weighted_subset(Bias::kSmallOnes), kLimit);
}

}  // namespace

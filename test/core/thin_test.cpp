// The thin sampler against a brute-force join, and the uniformity of its subsets.
#include <random>

#include "changes.h"
#include "statistics.h"
#include "thin_model.h"

namespace {

using Joined = ThinModel::Joined;
using History = std::function<void(ThinModel&)>;

// Each transaction's changes are shuffled, some batches are cut short, and some resize the sample.
void run_history(uint64_t seed, rs_allocator* allocator = nullptr) {
  std::mt19937_64 random(seed);
  uint32_t size = random() % 2 == 0 ? 1 + random() % 8 : 1000;
  ThinModel model(random() % 2 == 0, size, seed, allocator);
  std::vector<Joined> shown;
  for (uint64_t batch = 0, next = 0; batch < 25; batch++) {
    const bool is_pruning = random() % 5 == 0;
    for (uint64_t i = random() % 30; i > 0; i--) {
      const std::vector<uint64_t> ids = model.ids();
      const uint64_t dice = ids.empty() ? 0 : is_pruning ? 9 : random() % 10;
      const uint64_t id = dice < 5 ? next++ : ids[random() % 2 == 0 ? 0 : random() % ids.size()];
      const ThinModel::Root row{id, random() % 2 == 0 ? id % 8 : random() % 8,
                                random() % 2 == 0 ? 0 : random() % 10};
      dice < 5 ? model.insert(row) : dice < 9 ? model.update(row) : model.remove(id);
      if (random() % 4 == 0) model.set_partner(random() % 8, random() % 4);
    }
    std::shuffle(model.pending.begin(), model.pending.end(), random);
    if (random() % 10 == 0) Model::check(rs_resize(model.sampler, size = 1 + random() % 40));
    if (!model.commit(random() % 4 == 0 ? static_cast<int>(random() % 6) : -1)) continue;

    const std::vector<Joined> join = model.join();
    const std::vector<Joined> sample = model.sample();
    ASSERT_EQ(sample.size(), std::min<size_t>(size, join.size())) << seed;
    ASSERT_TRUE(std::includes(join.begin(), join.end(), sample.begin(), sample.end())) << seed;
    ASSERT_EQ(model.stats().threshold == 1, join.size() <= size) << seed;
    ASSERT_NO_FATAL_FAILURE(expect_changes_listed(model, shown)) << seed;
  }
}

TEST(Thin, MatchesABruteForceJoin) {
  for (uint64_t seed = 0; seed < 1500; seed++) ASSERT_NO_FATAL_FAILURE(run_history(seed));
}

TEST(Thin, ReportsEachFailedAllocationAndLeaksNothing) {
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

void load(ThinModel& model, uint64_t first, uint64_t end) {
  for (uint64_t id = first; id < end; id++) model.insert({id, id % 8, 0});
}

TEST(Thin, CostsWhatTheSampleDoesAndNotTheTable) {
  ThinModel model(true, 1000, 1);
  load(model, 0, 200000);
  model.commit();
  EXPECT_LT(model.fetches, 10000U);
  EXPECT_NEAR(model.size(), 200000, 30000);
  size_t bytes = 0;
  for (uint64_t first = 0; first < 600000; first += 1000) {
    for (uint64_t id = first; id < first + 1000; id++) model.remove(id);
    load(model, first + 200000, first + 201000);
    model.commit();
    if (first == 100000) bytes = model.own_allocator.bytes;
  }
  EXPECT_LT(model.fetches, 20000U);
  EXPECT_LT(model.stats().indexed_rows, 2000U);
  EXPECT_LT(model.own_allocator.bytes, 1.6 * bytes);
}

TEST(Thin, KeepsItsMembersThroughUpdates) {
  ThinModel model(true, 20, 1);
  load(model, 0, 1000);
  model.commit();
  std::vector<Joined> expected = model.sample();
  for (uint64_t id = 0; id < 1000; id++)
    model.update({id, id % 8, 0}), model.update({id, id % 8, 1});
  std::reverse(model.pending.begin(), model.pending.end());
  model.commit();
  for (Joined& row : expected) row[1] = 1;
  EXPECT_EQ(model.sample(), expected);
}

Verdict judge(const History& history, double size_factor = 1) {
  constexpr int kRuns = 8000;
  std::map<std::vector<Joined>, int> counts;
  double sizes = 0;
  double rows = 0;
  for (int seed = 0; seed < kRuns; seed++) {
    ThinModel model(false, kSize, seed);
    for (uint64_t key = 0; key < 8; key++) model.set_partner(key, 1);
    history(model);
    model.commit();
    if (seed == 0) rows = static_cast<double>(model.join().size());
    counts[model.sample()]++;
    sizes += size_factor * model.size();
  }
  return verdict_of(counts, sizes, rows, kRuns);
}

// The table is large for a while, so that the ceiling falls, and then has to rise again.
void shrink(ThinModel& model) {
  for (uint64_t first = 0; first < 120; first += 30) load(model, first, first + 30), model.commit();
  for (uint64_t id = 0; id < 120; id++) {
    if (id % 12 != 0) model.remove(id);
    if (id % 40 == 0) model.commit();
  }
}

TEST(Uniformity, OfAThinSampler) {
  const std::vector<History> histories = {[](ThinModel& model) { load(model, 0, 12); }, shrink,
                                          // A window, whose rows take each other's slots.
                                          [](ThinModel& model) {
                                            load(model, 0, 60);
                                            for (uint64_t id = 0; id < 80; id++) {
                                              model.commit();
                                              model.remove(id);
                                              if (id < 30) load(model, 60 + id, 61 + id);
                                            }
                                          },
                                          // Partners that go and come.
                                          [](ThinModel& model) {
                                            load(model, 0, 96);
                                            model.commit();
                                            for (uint64_t key = 0; key < 8; key++)
                                              model.set_partner(key, ThinModel::kNoPartner),
                                                  model.commit(key % 3 == 0 ? 1 : -1);
                                            model.set_partner(3, 2);
                                          },
                                          // Rows that move, and that fail the filter for a while.
                                          [](ThinModel& model) {
                                            load(model, 0, 100);
                                            model.commit();
                                            for (uint64_t id = 0; id < 100; id++)
                                              model.update({id, 0, id < 5 ? 0U : 9U});
                                            model.commit(2);
                                            for (uint64_t id = 3; id < 11; id++)
                                              model.update({id, 1, 1});
                                          },
                                          [](ThinModel& model) {
                                            rs_resize(model.sampler, 1);
                                            shrink(model);
                                            model.commit();
                                            rs_resize(model.sampler, kSize);
                                          }};
  for (const History& history : histories) {
    SCOPED_TRACE(&history - histories.data());
    const Verdict verdict = judge(history);
    EXPECT_LT(verdict.subsets, kLimit);
    EXPECT_LT(std::abs(verdict.size), kLimit);
  }
}

// A row that is inserted again gets a new tag, so doing that only to a sampled row favours the
// others.
TEST(Uniformity, CatchesABiasedThinSampler) {
  const auto unlucky = [](ThinModel& model) {
    shrink(model);
    model.commit();
    if (model.sample()[0][0] != 0) return;
    model.remove(0);
    load(model, 0, 1);
  };
  EXPECT_GT(judge(unlucky).subsets, kLimit);
  EXPECT_LT(judge(shrink, 0.95).size, -kLimit);
}

}  // namespace

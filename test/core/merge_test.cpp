// The merge of shards' samples, against shards whose rows have real tags.
#include <gtest/gtest.h>

#include <map>
#include <random>

#include "allocator.h"
#include "core/rsjoin_merge.h"
#include "statistics.h"

namespace {

struct Shard {
  rs_shard state;
  std::vector<uint32_t> rows;  // in a random order, and then the boundary row
};

Shard draw_shard(uint32_t first_row, uint32_t rows, uint32_t size, std::mt19937_64& random) {
  std::vector<std::pair<double, uint32_t>> tagged;
  for (uint32_t row = first_row; row < first_row + rows; row++)
    tagged.emplace_back(std::uniform_real_distribution<>()(random), row);
  std::sort(tagged.begin(), tagged.end());
  tagged.resize(std::min(rows, size + 1));
  const uint32_t held = std::min(rows, size);
  Shard shard{{held, rows > size ? tagged.back().first : 1, random(), std::min(rows, size + 1)},
              {}};
  for (const auto& [tag, row] : tagged) shard.rows.push_back(row);
  std::shuffle(shard.rows.begin(), shard.rows.begin() + held, random);
  return shard;
}

struct Merged {
  rs_status status;
  bool is_short;
  rs_stats stats;
  uint32_t rows;  // a bit for each
};

// Only the rows in `joining` have a part in the join.
Merged merge(const std::vector<Shard>& shards, uint32_t size, uint32_t joining,
             CountingAllocator& allocator) {
  std::vector<rs_shard> states(shards.size());
  std::transform(shards.begin(), shards.end(), states.begin(),
                 [](const Shard& own) { return own.state; });
  std::vector<size_t> taken(shards.size());
  rs_sampler sampler{};
  Merged merged{
      rs_merge_create(&sampler, &allocator, 2, size, states.data(), states.size()), false, {}, 0};
  rs_merge_step step{};
  while (merged.status == RS_OK && (merged.status = rs_merge_next(sampler, &step)) == RS_PROPOSAL) {
    merged.status = RS_OK;
    if ((merged.is_short = step.is_short)) break;
    const uint32_t& row = shards[step.shard].rows.at(taken[step.shard]++);
    const std::array<rs_value, 2> values = {rs_value{}, {&row, sizeof row}};
    if ((joining >> row & 1) != 0) merged.status = rs_merge_add(sampler, values.data());
  }
  if (merged.status == RS_OK) merged.status = rs_get_stats(sampler, &merged.stats);
  for (uint32_t position = 0; position < merged.stats.sample_rows; position++) {
    rs_value pad, value;
    EXPECT_EQ(rs_read(sampler, 0, &position, 1, &pad), RS_OK);
    EXPECT_EQ(rs_read(sampler, 1, &position, 1, &value), RS_OK);
    EXPECT_EQ(pad.data, nullptr);
    uint32_t row = 0;
    std::memcpy(&row, value.data, sizeof row);
    merged.rows |= 1U << row;
  }
  rs_destroy(sampler);
  EXPECT_EQ(allocator.bytes, 0U);
  return merged;
}

// Twelve rows on shards of 0, 1, 2 and 9. `spoil` may change each shard.
template <class Spoil>
Verdict judge(uint32_t shard_size, uint32_t joining, Spoil spoil) {
  constexpr int kRuns = 40000;
  std::mt19937_64 random(27);
  std::map<uint32_t, int> counts;
  double sizes = 0;
  for (int run = 0; run < kRuns; run++) {
    std::vector<Shard> shards;
    for (const auto& [first, rows] : {std::pair{0, 0}, {0, 1}, {1, 2}, {3, 9}})
      spoil(shards.emplace_back(draw_shard(first, rows, shard_size, random)));
    CountingAllocator allocator;
    const Merged merged = merge(shards, kSize, joining, allocator);
    EXPECT_FALSE(merged.is_short);
    EXPECT_EQ(__builtin_popcount(merged.rows & joining), kSize);
    counts[merged.rows]++;
    sizes += kSize / merged.stats.threshold;
  }
  return verdict_of(counts, sizes, __builtin_popcount(joining), kRuns);
}

TEST(Uniformity, MergedShards) {
  for (const auto& [shard_size, joining] : {std::pair{kSize, 0xfffU}, {7, 0xfffU}, {6, 0x77dU}}) {
    const Verdict verdict = judge(shard_size, joining, [](Shard& /*shard*/) {});
    EXPECT_LT(verdict.subsets, kLimit);
    EXPECT_LT(std::abs(verdict.size), kLimit);
  }
}

TEST(Uniformity, MergeOfShardsThatMisstateTheirThresholdsIsCaught) {
  const Verdict verdict = judge(kSize, 0xfff, [](Shard& shard) {
    if (shard.state.threshold < 1) shard.state.threshold *= 0.85;
  });
  EXPECT_GT(verdict.subsets, kLimit);
  EXPECT_GT(verdict.size, kLimit);
}

TEST(Merge, ASmallUnionIsWhole) {
  std::mt19937_64 random(1);
  CountingAllocator allocator;
  const Merged merged =
      merge({draw_shard(0, 2, 5, random), draw_shard(2, 3, 5, random)}, 5, ~0U, allocator);
  EXPECT_EQ(merged.rows, 0x1fU);
  EXPECT_EQ(merged.stats.threshold, 1);
}

TEST(Merge, TooFewRowsNeverMakeASmallerSample) {
  std::mt19937_64 random(2);
  CountingAllocator allocator;
  EXPECT_TRUE(merge({draw_shard(0, 20, 3, random)}, 4, ~0U, allocator).is_short);
  Shard shard = draw_shard(0, 20, 10, random);
  shard.state.sent = 4;
  EXPECT_TRUE(merge({shard}, 4, ~0U, allocator).is_short);
  EXPECT_FALSE(merge({shard}, 3, ~0U, allocator).is_short);
}

TEST(Merge, SurvivesEachFailedAllocation) {
  std::mt19937_64 random(3);
  const std::vector<Shard> shards = {draw_shard(0, 10, 8, random), draw_shard(10, 20, 8, random)};
  for (size_t fail_at = 1;; fail_at++) {
    CountingAllocator allocator;
    allocator.fail_at = fail_at;
    const Merged merged = merge(shards, 8, ~0U, allocator);
    const bool has_failed = allocator.allocations >= fail_at;
    ASSERT_EQ(merged.status, has_failed ? RS_NO_MEMORY : RS_OK);
    ASSERT_EQ(__builtin_popcount(merged.rows), has_failed ? 0 : 8);
    if (has_failed) continue;
    ASSERT_GT(fail_at, 1U);
    break;
  }
}

}  // namespace

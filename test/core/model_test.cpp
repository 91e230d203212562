// Random queries and histories against a brute-force join.
#include "model.h"

#include <gtest/gtest.h>

#include <random>

namespace {

class Fuzzer {
 public:
  explicit Fuzzer(uint64_t seed) : random_(seed) {}

  uint32_t below(size_t bound) { return static_cast<uint32_t>(random_() % bound); }

  // Cyclic or not, with self-joins, composite keys, cross joins, filters and hints that are wrong.
  Query query() {
    Query query;
    const uint32_t aliases = 1 + below(6);
    const uint32_t classes = 1 + below(aliases + 1);
    for (uint32_t i = 1 + below(3); i > 0; i--) {
      query.tables.push_back({1 + below(3), RS_VARIABLE_SIZE, below(2) == 0});
      if (below(3) == 0) query.tables.back().row_size = 8 * (query.tables.back().key_count + 1);
      if (below(3) == 0) query.uniques.push_back({below(query.tables.size()), 1 + below(3)});
    }
    for (uint32_t alias = 0; alias < aliases; alias++) {
      query.aliases.push_back({below(query.tables.size()), below(4) == 0 ? 1 + below(2) : 0});
      for (uint32_t key = 0; key < query.tables[query.aliases.back().table].key_count; key++)
        if (below(6) != 0) query.terms.push_back({alias, key, below(classes)});
    }
    query.has_predicate = below(4) == 0;
    return query;
  }

  // A pattern of edges that is dense enough to have cycles.
  Query pattern() {
    std::vector<std::pair<uint32_t, uint32_t>> edges;
    const uint32_t vertices = 3 + below(4);
    for (uint32_t i = vertices + below(3); i > 0; i--) {
      const uint32_t from = below(vertices);
      edges.emplace_back(from, (from + 1 + below(vertices - 1)) % vertices);
    }
    Query query = Query::pattern(edges);
    query.tables[0].keys_only = below(2) == 0;
    if (below(4) == 0) query.aliases[below(edges.size())].filter = 1;
    if (below(6) == 0) query.uniques.push_back({0, 1 + below(3)});
    return query;
  }

  Row row(const rs_table& table) {
    Row row;
    for (uint32_t key = 0; key < table.key_count; key++)
      row.push_back(below(12) == 0 ? kNull : below(3));
    row.push_back(below(2));
    if (table.row_size == RS_VARIABLE_SIZE && below(8) == 0) row.resize(row.size() + below(40));
    return row;
  }

  void change(Model& model, size_t most_rows) {
    const uint32_t table = below(model.tables.size());
    const std::vector<Row>& rows = model.tables[table];
    if (below(most_rows) >= rows.size()) {
      model.insert(table, row(model.query.tables[table]));
      return;
    }
    const Row old = rows[below(rows.size())];
    Row updated = old;
    updated.back() ^= 1;
    below(3) == 0 ? model.update(table, old, updated) : model.remove(table, old);
  }

 private:
  std::mt19937_64 random_;
};

void expect_right(const Model& model) {
  const std::vector<JoinRow> join = model.join();
  const std::vector<JoinRow> sample = model.sample();
  const size_t k = model.stats().sample_size;
  ASSERT_EQ(sample.size(), std::min(k, join.size()));
  ASSERT_TRUE(std::includes(join.begin(), join.end(), sample.begin(), sample.end()));
  ASSERT_EQ(model.stats().threshold == 1, join.size() <= k);
  uint64_t random = join.size();
  for (const JoinRow& row : model.draw(random))
    ASSERT_EQ(std::binary_search(join.begin(), join.end(), row), model.predicate(row));
}

void run_history(Fuzzer& fuzzer, Model& model, int batches) {
  if (model.query.has_predicate)
    model.predicate = [](const JoinRow& row) { return (row.front()[0] + row.back()[0]) % 3 != 1; };
  const size_t most_rows = model.query.aliases.size() > 4 ? 9 : 14;
  for (int batch = 0; batch < batches && !testing::Test::HasFailure(); batch++) {
    for (uint32_t i = 1 + fuzzer.below(fuzzer.below(4) == 0 ? 20 : 3); i > 0; i--)
      fuzzer.change(model, most_rows);
    if (fuzzer.below(5) == 0)
      Model::check(rs_resize(model.sampler, fuzzer.below(2) == 0 ? 1000000 : 1 + fuzzer.below(40)));
    model.commit();
    expect_right(model);
  }
}

TEST(Model, RandomQueriesMatchBruteForce) {
  for (uint64_t seed = 0; seed < 400 && !HasFailure(); seed++) {
    SCOPED_TRACE(seed);
    Fuzzer fuzzer(seed);
    Model model(seed % 2 == 0 ? fuzzer.query() : fuzzer.pattern(), 1000000, seed);
    run_history(fuzzer, model, 20);
  }
}

TEST(Model, StateHoldsNoAddress) {
  for (uint64_t seed = 0; seed < 8; seed++) {
    Fuzzer fuzzer(seed);
    MovingHeap heap;
    Model model(seed % 2 == 0 ? Query::line(3) : Query::dumbbell(), 20, seed, &heap);
    model.between_calls = [&] { heap.move(); };
    run_history(fuzzer, model, 8);
  }
}

TEST(Model, EveryFailedAllocationIsReportedAndLeaksNothing) {
  Query grouped = Query::line(3);
  grouped.tables[0].keys_only = false;
  grouped.has_predicate = true;
  for (const Query& query : {grouped, Query::dumbbell()}) {
    for (size_t n = 1;; n++) {
      CountingHeap heap;
      heap.fail_at = n;
      bool reported = false;
      try {
        Fuzzer fuzzer(1);
        Model model(query, 5, 1, &heap);
        try {
          run_history(fuzzer, model, 8);
        } catch (const CoreError&) {
          EXPECT_EQ(rs_work(model.sampler), RS_NO_MEMORY);
          throw;
        }
      } catch (const CoreError& error) {
        reported = error.status == RS_NO_MEMORY;
      }
      ASSERT_EQ(heap.bytes, 0U) << n;
      ASSERT_EQ(reported, heap.allocations >= n) << n;
      if (reported) continue;
      ASSERT_GT(n, 100U);
      break;
    }
  }
}

}  // namespace

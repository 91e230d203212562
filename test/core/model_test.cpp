// Random queries and histories against a brute-force join.
#include "model.h"

#include <gtest/gtest.h>

#include <random>

#include "changes.h"

namespace {

constexpr uint64_t kSpelling = 1000;

class Fuzzer {
 public:
  explicit Fuzzer(uint64_t seed) : random_(seed) {}

  uint32_t below(size_t bound) { return static_cast<uint32_t>(random_() % bound); }

  // Cyclic or not, with self-joins, composite keys, cross joins, filters and hints that are wrong.
  Query query() {
    Query query;
    const uint32_t baserels = 1 + below(6);
    const uint32_t classes = 1 + below(baserels + 1);
    for (uint32_t i = 1 + below(3); i > 0; i--) {
      query.tables.push_back({1 + below(3), RS_VARIABLE_SIZE, below(2) == 0});
      if (below(3) == 0) query.tables.back().row_size = 8 * (query.tables.back().key_count + 1);
      if (below(3) == 0) query.uniques.push_back({below(query.tables.size()), 1 + below(3)});
    }
    for (uint32_t baserel = 0; baserel < baserels; baserel++) {
      query.baserels.push_back({below(query.tables.size()), below(4) == 0 ? 1 + below(2) : 0, 0});
      for (uint32_t key = 0; key < query.tables[query.baserels.back().table].key_count; key++)
        if (below(6) != 0) query.terms.push_back({baserel, key, below(classes)});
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
    if (below(4) == 0) query.baserels[below(edges.size())].filter = 1;
    if (below(6) == 0) query.uniques.push_back({0, 1 + below(3)});
    return query;
  }

  // Sides of all kinds, side by side and nested, on any baserel and tied to any of their classes.
  Query with_sides() {
    Query query;
    for (uint32_t i = 1 + below(3); i > 0; i--)
      query.tables.push_back({2 + below(2), RS_VARIABLE_SIZE, below(2) == 0});
    const auto stored = static_cast<uint32_t>(query.tables.size());
    add_join(query, stored);
    while (query.sides.empty() || (query.baserels.size() < 6 && below(4) != 0)) {
      const uint32_t anchor = below(query.baserels.size());
      auto kind = static_cast<rs_kind>(std::max(1U, below(5)));
      if (kind == RS_DERIVED && query.baserels[anchor].table >= stored) kind = RS_LEFT;
      const uint32_t keys = query.tables[query.baserels[anchor].table].key_count;
      if (kind == RS_DERIVED) {
        query.baserels[anchor].table = query.tables.size();
        query.tables.push_back({keys, 0, false});
      }
      query.sides.push_back({kind, anchor});
      const size_t first = query.terms.size();
      add_join(query, stored);
      const size_t terms = query.terms.size() - first;
      for (uint32_t i = kind == RS_DERIVED || terms == 0 ? 0 : (below(8) + 2) / 3; i > 0; i--)
        query.ties.push_back({static_cast<uint32_t>(query.sides.size()), below(keys),
                              query.terms[first + below(terms)].key_class});
    }
    for (uint32_t table = 0; table < query.tables.size(); table++)
      if (below(3) == 0) query.uniques.push_back({table, 1 + below(3)});
    query.has_predicate = below(4) == 0;
    shuffle_baserels(query);
    return query;
  }

  Row row(const rs_table& table, uint64_t spelling) {
    Row row;
    for (uint32_t key = 0; key < table.key_count; key++)
      row.push_back(below(12) == 0 ? kNull : below(3) + spelling * below(2));
    row.push_back(below(2));
    if (table.row_size == RS_VARIABLE_SIZE && below(8) == 0) row.resize(row.size() + below(40));
    return row;
  }

  void change(Model& model, size_t most_rows) {
    uint32_t baserel = 0;
    do baserel = below(model.query.baserels.size());
    while (model.source_of(baserel) != 0);
    const uint32_t table = model.query.baserels[baserel].table;
    const std::vector<Row>& rows = model.tables[table];
    if (below(most_rows) >= rows.size()) {
      model.insert(table, row(model.query.tables[table], model.spelling));
      return;
    }
    const Row old = rows[below(rows.size())];
    Row updated = old;
    updated.back() ^= 1;
    below(3) == 0 ? model.update(table, old, updated) : model.remove(table, old);
  }

 private:
  // Gives the newest side a triangle, or up to three baserels that are joined anyhow or not at all.
  void add_join(Query& query, uint32_t tables) {
    const auto side = static_cast<uint32_t>(query.sides.size());
    const bool is_triangle = below(6) == 0;
    const uint32_t baserels = is_triangle ? 3 : 1 + below(5) / 2;
    for (uint32_t i = 0; i < baserels; i++) {
      const auto baserel = static_cast<uint32_t>(query.baserels.size());
      query.baserels.push_back({below(tables), below(6) == 0 ? 1U : 0U, side});
      for (uint32_t key = 0; key < query.tables[query.baserels[baserel].table].key_count; key++) {
        if (is_triangle && key < 2)
          query.terms.push_back({baserel, key, 10 * side + (i + key) % 3});
        else if (below(3) != 0)
          query.terms.push_back({baserel, key, 10 * side + below(baserels + 2)});
      }
    }
  }

  void shuffle_baserels(Query& query) {
    std::vector<uint32_t> places(query.baserels.size());
    std::iota(places.begin(), places.end(), 0);
    std::shuffle(places.begin(), places.end(), random_);
    const std::vector<rs_baserel> baserels = query.baserels;
    for (size_t i = 0; i < places.size(); i++) query.baserels[places[i]] = baserels[i];
    for (rs_term& term : query.terms) term.baserel = places[term.baserel];
    for (rs_side& side : query.sides) side.anchor = places[side.anchor];
  }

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

// Like a condition with coalesce, it has a value for pads too.
uint64_t first_column(const Row& row) { return row.empty() ? 2 : row[0]; }

void set_conditions(Model& model) {
  if (model.query.has_predicate)
    model.predicate = [](const JoinRow& row) {
      return (first_column(row.front()) + first_column(row.back())) % 3 != 1;
    };
  model.may_match = [](uint32_t side, const Row& row) { return side != 2 || row[0] != 0; };
  model.derive = [&model](uint32_t side, const JoinRow& row) {
    uint64_t sum = 0;
    for (uint32_t baserel = 0; baserel < row.size(); baserel++)
      if (model.is_within(baserel, side)) sum += first_column(row[baserel]) * (baserel + 1);
    return sum % 4 == 3 ? Row() : Row{sum % 3, sum % 7 == 6 ? kNull : sum / 2 % 3, sum / 3 % 3};
  };
}

void run_history(Fuzzer& fuzzer, Model& model, int batches) {
  set_conditions(model);
  const size_t most_rows = model.query.baserels.size() > 4 ? 9 : 14;
  std::vector<JoinRow> shown;
  for (int batch = 0; batch < batches && !testing::Test::HasFailure(); batch++) {
    for (uint32_t i = 1 + fuzzer.below(fuzzer.below(4) == 0 ? 20 : 3); i > 0; i--)
      fuzzer.change(model, most_rows);
    if (fuzzer.below(5) == 0)
      Model::check(rs_resize(model.sampler, fuzzer.below(2) == 0 ? 1000000 : 1 + fuzzer.below(40)));
    model.commit();
    expect_right(model);
    if (batch % 3 != 1) expect_changes_listed(model, shown);
  }
}

TEST(Model, RandomQueriesMatchBruteForce) {
  for (uint64_t seed = 0; seed < 400 && !HasFailure(); seed++) {
    SCOPED_TRACE(seed);
    Fuzzer fuzzer(seed);
    Query query = seed % 2 == 0 ? fuzzer.query() : fuzzer.pattern();
    query.repeatable = seed % 5 == 0;
    Model model(query, 1000000, seed);
    run_history(fuzzer, model, 20);
  }
}

TEST(Model, RandomQueriesWithSidesMatchBruteForce) {
  for (uint64_t seed = 0; seed < 300 && !HasFailure(); seed++) {
    SCOPED_TRACE(seed);
    Fuzzer fuzzer(seed);
    Model model(fuzzer.with_sides(), 1000000, seed);
    if (seed % 3 == 0) model.spelling = kSpelling;
    run_history(fuzzer, model, 20);
  }
}

TEST(Model, StateHoldsNoAddress) {
  const std::vector<Query> queries = {Query::line(3), Query::dumbbell(), Query::nested_sides()};
  for (uint64_t seed = 0; seed < 12; seed++) {
    Fuzzer fuzzer(seed);
    MovingAllocator allocator;
    Model model(queries[seed % 3], 20, seed, &allocator);
    if (!model.query.sides.empty()) model.spelling = kSpelling;
    model.between_calls = [&] { allocator.move(); };
    run_history(fuzzer, model, 8);
  }
}

TEST(Model, EveryFailedAllocationIsReportedAndLeaksNothing) {
  Query grouped = Query::line(3);
  grouped.tables[0].keys_only = false;
  grouped.has_predicate = true;
  for (const Query& query : {grouped, Query::dumbbell(), Query::nested_sides()}) {
    for (size_t n = 1;; n++) {
      CountingAllocator allocator;
      allocator.fail_at = n;
      bool reported = false;
      try {
        Fuzzer fuzzer(1);
        Model model(query, 5, 1, &allocator);
        if (!query.sides.empty()) model.spelling = kSpelling;
        try {
          run_history(fuzzer, model, 8);
        } catch (const CoreError&) {
          EXPECT_EQ(rs_work(model.sampler), RS_NO_MEMORY);
          throw;
        }
      } catch (const CoreError& error) {
        reported = error.status == RS_NO_MEMORY;
      }
      ASSERT_EQ(allocator.bytes, 0U) << n;
      ASSERT_EQ(reported, allocator.allocations >= n) << n;
      if (reported) continue;
      ASSERT_GT(n, 100U);
      break;
    }
  }
}

}  // namespace

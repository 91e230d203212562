// Every subset of the join must be equally likely, whatever history led there. Each check is also
// run against a deliberately biased sampler, which it must catch.
#include "model.h"
#include "statistics.h"

namespace {

constexpr int kRuns = 6000;

using History = std::function<void(Model&)>;
using Reader = std::function<std::vector<JoinRow>(const Model&)>;

Verdict judge(const Query& query, const History& history, const Reader& read = &Model::sample) {
  std::map<std::vector<JoinRow>, int> counts;
  double sizes = 0;
  double rows = 0;
  for (int seed = 0; seed < kRuns; seed++) {
    Model model(query, kSize, seed);
    history(model);
    model.commit();
    if (seed == 0) rows = static_cast<double>(model.join().size());
    counts[read(model)]++;
    sizes += model.size();
  }
  return verdict_of(counts, sizes, rows, kRuns);
}

void expect_uniform(const Query& query, const History& history) {
  const Verdict verdict = judge(query, history);
  EXPECT_LT(verdict.subsets, kLimit);
  EXPECT_LT(std::abs(verdict.size), kLimit);
}

// Line-3 has 11 rows here, with counts that are not powers of two.
const std::vector<Row> kEdges = {{1, 4}, {4, 5}, {5, 6}, {2, 4}, {5, 7},
                                 {3, 4}, {5, 8}, {9, 2}, {7, 10}};
const std::vector<Row> kExtra = {{5, 11}, {12, 4}, {4, 7}, {10, 1}};

void stream(Model& model, const std::vector<Row>& edges) {
  for (const Row& edge : edges) model.insert(0, edge), model.commit();
}

void load(Model& model, const std::vector<Row>& edges) {
  for (const Row& edge : edges) model.insert(0, edge);
  model.commit();
}

void prune(Model& model, const std::vector<Row>& edges) {
  for (const Row& edge : edges) model.remove(0, edge), model.commit();
}

TEST(Uniformity, Streamed) {
  expect_uniform(Query::line(3), [](Model& model) { stream(model, kEdges); });
}

TEST(Uniformity, Built) {
  expect_uniform(Query::line(3), [](Model& model) { load(model, kEdges); });
}

TEST(Uniformity, BatchesThatMultiplyTheJoin) {
  for (const int first : {3, 5, 6}) {
    expect_uniform(Query::line(3), [&](Model& model) {
      load(model, {kEdges.begin(), kEdges.begin() + first});
      load(model, {kEdges.begin() + first, kEdges.end()});
    });
  }
}

TEST(Uniformity, AfterDeletes) {
  expect_uniform(Query::line(3), [](Model& model) {
    stream(model, kExtra);
    stream(model, kEdges);
    prune(model, kExtra);
  });
}

TEST(Uniformity, InsertsAndDeletesInOneBatch) {
  expect_uniform(Query::line(3), [](Model& model) {
    load(model, kExtra);
    load(model, {kEdges.begin(), kEdges.begin() + 5});
    for (const Row& edge : kExtra) model.remove(0, edge);
    load(model, {kEdges.begin() + 5, kEdges.end()});
  });
}

TEST(Uniformity, AfterShrinkingBelowTheSampleSizeOrToNothing) {
  for (const int kept : {0, 4}) {
    expect_uniform(Query::line(3), [&](Model& model) {
      load(model, kEdges);
      prune(model, {kEdges.begin() + kept, kEdges.end()});
      stream(model, {kEdges.begin() + kept, kEdges.end()});
    });
  }
}

TEST(Uniformity, AfterDeletingOneOfSeveralEqualRows) {
  expect_uniform(Query::line(3), [](Model& model) {
    stream(model, kEdges);
    stream(model, {kEdges[1], kEdges[2], kEdges[1]});
    prune(model, {kEdges[1], kEdges[1], kEdges[2]});
  });
}

// Each row of one table is the boundary in some runs, so this deletes it with a chance of 1 in 9.
TEST(Uniformity, AfterDeletingTheBoundary) {
  int boundaries = 0;
  expect_uniform(Query::line(1), [&](Model& model) {
    stream(model, kEdges);
    boundaries += model.held(kSize)[0] == kEdges[0] ? 1 : 0;
    prune(model, {kEdges[0]});
  });
  EXPECT_NEAR(boundaries, kRuns / 9.0, kLimit * std::sqrt(kRuns / 9.0));
}

TEST(Uniformity, AfterResizing) {
  for (const uint32_t other : {1, 7, 100}) {
    expect_uniform(Query::line(3), [&](Model& model) {
      Model::check(rs_resize(model.sampler, other));
      stream(model, kEdges);
      Model::check(rs_resize(model.sampler, kSize));
    });
  }
}

TEST(Uniformity, GroupedWithPredicate) {
  Query query = Query::line(3);
  query.tables[0].keys_only = false;
  query.has_predicate = true;
  expect_uniform(query, [](Model& model) {
    model.predicate = [](const JoinRow& row) { return (row[0][0] + row[2][1]) % 3 == 0; };
    stream(model, kEdges);
    stream(model, {{4, 5, 1}, {4, 5, 2}, kExtra[0]});
    prune(model, {kExtra[0]});
  });
}

TEST(Uniformity, Star) {
  expect_uniform(Query::star(3), [](Model& model) {
    stream(model, {{1, 1}, {2, 1}, {1, 2}, {1, 3}, {3, 1}});
    prune(model, {{1, 2}});
  });
}

TEST(Uniformity, Cyclic) {
  expect_uniform(Query::pattern({{0, 1}, {1, 2}, {2, 0}, {0, 3}}), [](Model& model) {
    stream(model, {{1, 2}, {2, 3}, {3, 1}, {2, 4}, {2, 5}, {5, 1}, {4, 1}});
    prune(model, {{5, 1}});
  });
}

TEST(Uniformity, CatchesASamplerThatPrefersItsBoundary) {
  const Reader biased = [](const Model& model) {
    std::vector<JoinRow> rows = model.sample();
    if (model.stats().salt % 4 == 0) rows.back() = std::min(rows.back(), model.held(kSize));
    std::sort(rows.begin(), rows.end());
    return rows;
  };
  EXPECT_GT(judge(
                Query::line(3), [](Model& model) { stream(model, kEdges); }, biased)
                .subsets,
            kLimit);
}

TEST(Uniformity, CatchesASamplerThatLosesRows) {
  Query query = Query::line(3);
  query.has_predicate = true;
  const Verdict verdict = judge(query, [](Model& model) {
    model.predicate = [&](const JoinRow& row) {
      return row[0][0] != 1 || model.stats().salt % 3 != 0;
    };
    stream(model, kEdges);
    model.predicate = [](const JoinRow&) { return true; };
  });
  EXPECT_GT(verdict.subsets, kLimit);
  EXPECT_LT(verdict.size, -kLimit);
}

// Each of these has between 5 and 16 rows on kEdges.
std::vector<Query> queries_with_sides() {
  Query derived = Query::line(3);
  derived.tables.push_back({2, 0, false});
  derived.baserels[1].table = 1;
  derived.terms.resize(2);
  derived.baserels.push_back({0, 0, 0});
  derived.terms.insert(derived.terms.end(), {{2, 1, 7}, {3, 0, 7}});
  return {Query::line(2).hang(RS_LEFT, 0, {1}),
          Query::line(4).hang(RS_LEFT, 1, {2}).hang(RS_EXISTS, 2, {3}),
          Query::line(4).hang(RS_NOT_EXISTS, 2, {3}),
          Query::line(3).hang(RS_EXISTS, 0, {1, 2}),
          Query::line(3).hang(RS_LEFT, 1, {0}).hang(RS_EXISTS, 1, {2}),
          derived.hang(RS_LEFT, 0, {1}).hang(RS_DERIVED, 1, {2}).hang(RS_LEFT, 2, {3})};
}

// Keys gain their first partner and lose their last, in batches of their own or all in one.
void flip_keys(Model& model, bool at_once) {
  // A pad passes this condition, and so do most rows.
  model.derive = [](uint32_t, const JoinRow& row) {
    return !row[3].empty() && row[3][1] % 3 == 2 ? Row() : row[2];
  };
  const auto step = [&] { at_once ? void() : model.commit(); };
  const std::vector<Row> gone = {{10, 1}, {6, 2}, {8, 13}, {14, 9}};
  const std::vector<Row> late = {kEdges[1], kEdges[7], kEdges[8]};
  for (const Row& edge : kEdges)
    if (std::count(late.begin(), late.end(), edge) == 0) model.insert(0, edge);
  load(model, gone);
  for (const Row& edge : gone) model.remove(0, edge), step();
  for (const Row& edge : late) model.insert(0, edge), step();
  // One key gains a partner only to lose it, and another swaps its only partner for an equal one.
  model.insert(0, gone[1]), step();
  model.remove(0, gone[1]), step();
  model.remove(0, kEdges[8]), step();
  model.insert(0, kEdges[8]);
}

TEST(Uniformity, AfterKeysGainAndLosePartners) {
  int number = 0;
  for (const Query& query : queries_with_sides()) {
    SCOPED_TRACE(number++);
    for (const bool at_once : {false, true})
      expect_uniform(query, [&](Model& model) { flip_keys(model, at_once); });
  }
}

// In half of the runs, a pad that the last batch brings back is overlooked.
TEST(Uniformity, CatchesASamplerThatMissesNewPads) {
  Query query = queries_with_sides()[0];
  query.has_predicate = true;
  const Verdict verdict = judge(query, [](Model& model) {
    model.predicate = [&](const JoinRow& row) {
      return !row[1].empty() || row[0][1] != 6 || model.stats().salt % 2 != 0;
    };
    flip_keys(model, true);
    model.commit();
    model.predicate = [](const JoinRow&) { return true; };
  });
  EXPECT_GT(verdict.subsets, kLimit);
  EXPECT_LT(verdict.size, -kLimit);
}

void expect_uniform_draws(const Query& query) {
  Model model(query, kSize, 1);
  stream(model, kEdges);
  const auto cells = std::pow(model.join().size(), 2);
  const std::vector<JoinRow> before = model.sample();
  std::map<std::pair<JoinRow, JoinRow>, int> pairs;
  std::map<std::pair<JoinRow, JoinRow>, int> biased;
  uint64_t random = 1;
  for (int i = 0; i < 200; i++) {
    const std::vector<JoinRow> rows = model.draw(random);
    for (size_t j = 0; j + 1 < rows.size(); j += 2) {
      pairs[{rows[j], rows[j + 1]}]++;
      biased[{rows[j], rows[j % 20 == 0 ? j : j + 1]}]++;
    }
  }
  EXPECT_LT(chi_square(pairs, cells), kLimit);
  EXPECT_GT(chi_square(biased, cells), kLimit);
  EXPECT_EQ(model.sample(), before);
}

TEST(Uniformity, DrawsAreUniformAndIndependent) {
  expect_uniform_draws(Query::line(3));
  expect_uniform_draws(Query::line(3).hang(RS_LEFT, 0, {1}).hang(RS_LEFT, 1, {2}));
  expect_uniform_draws(Query::line(4).hang(RS_NOT_EXISTS, 2, {3}));
}

}  // namespace

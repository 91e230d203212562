// Limits, costs and promises of the C interface.
#include <gtest/gtest.h>

#include <cmath>
#include <random>
#include <set>

#include "model.h"

namespace {

void expect_size(const Model& model, double size) {
  EXPECT_NEAR(model.size() / size, 1, 5 / std::sqrt(model.stats().sample_size));
}

rs_status status_of(const std::function<void()>& body) {
  try {
    body();
  } catch (const CoreError& error) {
    return error.status;
  }
  return RS_OK;
}

TEST(Counts, SkipsReachEveryDigitOfAJoinOf2To100Rows) {
  for (const uint64_t batch : {1, 1024}) {
    Model model(Query::star(10), 2000, 1);
    for (uint64_t i = 0; i < 1024; i++) {
      model.insert(0, {0, i});
      if ((i + 1) % batch == 0) model.commit();
    }
    expect_size(model, 0x1p100);
    for (uint32_t baserel = 0; baserel < 10; baserel++) {
      std::set<uint64_t> values;
      for (uint32_t i = 0; i < 2000; i++) values.insert(model.held(i)[baserel][1]);
      EXPECT_NEAR(static_cast<double>(values.size()), 879, 50);  // 1024 (1 - e^(-2000 / 1024))
    }
  }
}

TEST(Counts, OverflowIsAnError) {
  Model model(Query::star(13), 10, 1);
  for (uint64_t i = 0; i < 1024; i++) model.insert(0, {0, i});
  EXPECT_EQ(status_of([&] { model.commit(); }), RS_OVERFLOW);
}

// Powers of two would make all but one position in 2^20 a dummy here.
TEST(Counts, ALongLineStaysDense) {
  Model model(Query::line(32), 1000, 1);
  for (uint64_t i = 0; i < 25; i++) model.insert(0, {i / 5, i % 5});
  model.commit();
  expect_size(model, std::pow(5, 33));
  uint64_t random = 1;
  EXPECT_GT(model.draw(random).size(), RS_LANES / 16U);
}

TEST(Deletes, AMissingRowIsAnError) {
  Model model(Query::line(2), 10, 1);
  const Row row = {1, 2};
  model.stage(0, &row, nullptr);
  EXPECT_EQ(status_of([&] { model.commit(); }), RS_MISSING_ROW);
}

TEST(Deletes, ChangesMayArriveBeforeTheirRow) {
  Model model(Query::line(1), 10, 1);
  const Row a = {1, 2, 0}, b = {1, 2, 1}, c = {1, 2, 2}, gone = {3, 4};
  model.stage(0, &gone, nullptr);
  model.stage(0, &b, &c);
  model.stage(0, &a, &b);
  model.stage(0, nullptr, &a);
  model.stage(0, nullptr, &gone);
  model.commit();
  EXPECT_EQ(model.sample(), std::vector<JoinRow>{{c}});
}

TEST(Deletes, NoNetChangeAndUpdatesInPlaceKeepTheSample) {
  Model model(Query::line(3), 20, 1);
  for (uint64_t i = 0; i < 100; i++) model.insert(0, {i / 10, i % 10, 0});
  model.commit();
  std::vector<JoinRow> expected = model.sample();
  const uint64_t propagations = model.stats().propagations;
  for (uint64_t i = 0; i < 100; i++) {
    model.remove(0, {i / 10, i % 10, 0});
    model.insert(0, {i / 10, i % 10, 0});
  }
  model.commit();
  EXPECT_EQ(model.sample(), expected);

  for (uint64_t i = 0; i < 100; i++) model.update(0, {i / 10, i % 10, 0}, {i / 10, i % 10, 7});
  model.commit();
  for (JoinRow& row : expected)
    for (Row& part : row) part[2] = 7;
  EXPECT_EQ(model.sample(), expected);
  EXPECT_EQ(model.stats().propagations, propagations);
}

TEST(Deletes, ACountAtAPowerOfTwoDoesNotThrash) {
  Model model(Query::line(3), 100, 1);
  for (uint64_t i = 0; i < 64; i++) model.insert(0, {1000 + i, 0});
  for (uint64_t i = 0; i < 500; i++) model.insert(0, {0, 2000 + i});
  model.commit();
  const uint64_t before = model.stats().propagations;
  for (int i = 0; i < 1000; i++) {
    model.insert(0, {1, 0});
    model.commit();
    model.remove(0, {1, 0});
    model.commit();
  }
  // The first insert doubles the count that the 500 rows depend on.
  EXPECT_EQ(model.stats().propagations - before, 500U);
}

void expect_flat_window(Model& model, uint64_t window) {
  const auto edge = [](uint64_t i) {
    std::minstd_rand random(i * i + 1);
    Row row = {i / 8 + random() % 40, i / 8 + random() % 40};
    row.resize(2 + random() % 60, i);
    return row;
  };
  size_t settled = 0;
  for (uint64_t i = 0; i < 13 * window; i++) {
    const Row added = edge(i), removed = edge(i - window);
    model.stage(0, nullptr, &added);
    if (i >= window) model.stage(0, &removed, nullptr);
    if (i % 500 == 499) model.commit();
    if (i == 3 * window) settled = model.own_allocator.bytes;
  }
  EXPECT_EQ(model.stats().sample_rows, 500U);
  EXPECT_LT(model.own_allocator.bytes, settled + settled / 20);
}

TEST(Deletes, AWindowWithEverNewKeysAndLongValuesStaysFlat) {
  Model model(Query::line(3), 500, 1);
  expect_flat_window(model, 20000);
}

TEST(Sides, AWindowWithEverNewInternedKeysStaysFlat) {
  Model model(Query::nested_sides(), 500, 1);
  model.derive = [](uint32_t, const JoinRow& row) { return row[2][1] % 8 == 0 ? row[2] : Row(); };
  model.spelling = kNull;
  model.hashes = kNull;
  expect_flat_window(model, 5000);
}

TEST(Sides, UpdatesInPlaceKeepTheSample) {
  Model model(Query::nested_sides(), 20, 1);
  model.derive = [](uint32_t, const JoinRow& row) { return Row{row[2][0], row[2][1]}; };
  for (uint64_t i = 0; i < 100; i++) model.insert(0, {i % 10, i / 5, 0});
  model.commit();
  std::vector<JoinRow> expected = model.sample();
  ASSERT_EQ(expected.size(), 20U);
  for (uint64_t i = 0; i < 100; i++) model.update(0, {i % 10, i / 5, 0}, {i % 10, i / 5, 7});
  model.commit();
  for (JoinRow& row : expected)
    for (Row& part : row)
      if (part.size() == 3) part[2] = 7;
  EXPECT_EQ(model.sample(), expected);
}

// The 1,000 rows on the key are never looked at one by one.
TEST(Sides, AKeyThatFlipsCostsOnlyItsShareOfTheSample) {
  for (const rs_kind kind : {RS_LEFT, RS_EXISTS, RS_NOT_EXISTS}) {
    Query query = Query::line(2).hang(kind, 0, {1});
    query.has_predicate = true;
    Model model(query, 10, 1);
    for (uint64_t i = 0; i < 1000; i++) model.insert(0, {100 + i, 1});
    for (int i = 0; i < 5; i++) {
      model.insert(0, {1, 2}), model.commit();
      model.remove(0, {1, 2}), model.commit();
    }
    EXPECT_LT(model.stats().proposed, 500U);
    EXPECT_EQ(model.stats().propagations, 0U);
  }
}

TEST(Sides, CountsUnderExistsCannotOverflow) {
  std::vector<uint32_t> rays(20);
  std::iota(rays.begin(), rays.end(), 1);
  Model model(Query::star(21).hang(RS_EXISTS, 0, rays), 2000, 1);
  for (uint64_t i = 0; i < 1024; i++) model.insert(0, {0, i});
  model.commit();
  EXPECT_EQ(model.size(), 1024);
}

TEST(Keys, RepresentativesAreFoundByDomainAndHashWithoutOpeningABatch) {
  Model model(Query::line(2), 10, 1);
  model.commit();
  const auto add = [&](uint32_t domain, uint64_t hash, const std::string& text) {
    uint64_t id = 0;
    const rs_value value{text.data(), static_cast<uint32_t>(text.size())};
    Model::check(rs_add_key(model.sampler, domain, hash, value, &id));
    return id;
  };
  const auto find = [&](uint32_t domain, uint64_t hash) {
    std::set<std::string> found;
    for (rs_key key{}; Model::check(rs_next_key(model.sampler, domain, hash, &key)), key.id != 0;)
      found.emplace(static_cast<const char*>(key.value.data), key.value.size);
    return found;
  };
  const Row row = {add(0, 5, "used"), add(0, 5, "")};
  add(0, 5, "never staged");
  add(1, 5, "another domain");
  EXPECT_EQ(find(0, 5), (std::set<std::string>{"used", "", "never staged"}));
  uint64_t random = 1;
  EXPECT_EQ(model.draw(random).size(), 0U);

  model.insert(0, row);
  model.commit();
  EXPECT_EQ(find(0, 5), (std::set<std::string>{"used", ""}));
  EXPECT_EQ(find(1, 5).size(), 0U);
}

TEST(Deletes, LongValuesThatGrowLeaveNothingBehind) {
  Model model(Query::line(1), 10, 1);
  Row row(3000);
  model.insert(0, row);
  for (int i = 0; i < 20; i++) {
    const Row old = row;
    row.resize(row.size() * 7 / 6, i);
    model.update(0, old, row);
    model.commit();
  }
  EXPECT_EQ(model.sample(), std::vector<JoinRow>{{row}});
  EXPECT_LT(model.own_allocator.bytes, 1.5 * sizeof(uint64_t) * row.size());
}

// Small numbers of rows never interrupt the sort that fills an arc.
TEST(Builds, OneThatTakesManyCallsIsTheWholeJoinAndThenFollowsChanges) {
  constexpr uint64_t kRows = 300000;
  Model model(Query::line(3, 16), 2 * kRows, 1);
  for (uint64_t i = 0; i < kRows; i++) model.insert(0, {i * 7919 % kRows, i * 7919 % kRows + 1});
  model.commit();
  const auto expect_paths = [&](uint64_t count) {
    std::vector<JoinRow> paths = model.sample();
    EXPECT_EQ(std::unique(paths.begin(), paths.end()) - paths.begin(), count);
    EXPECT_EQ(paths.size(), count);
    for (const JoinRow& path : paths)
      ASSERT_TRUE(path[0][1] == path[1][0] && path[1][1] == path[2][0]);
  };
  expect_paths(kRows - 2);
  model.insert(0, {kRows, kRows + 1});
  model.remove(0, {500, 501});
  model.commit();
  expect_paths(kRows - 2 + 1 - 3);
}

TEST(Builds, ALookupIndexesItsFactsOnlyOnceAPartnerChanges) {
  constexpr uint64_t kFacts = 50000;
  Query query = Query::line(2);
  query.tables = {{2, 16, false}, {2, 16, false}};
  query.baserels[1].table = 1;
  query.uniques = {{1, 1}};
  Model model(query, kFacts, 1);
  for (uint64_t i = 0; i < kFacts; i++) model.insert(0, {i, i % 100});
  for (uint64_t key = 1; key < 100; key++) model.insert(1, {key, 0});
  model.commit();
  EXPECT_EQ(model.size(), kFacts - kFacts / 100);
  const size_t before = model.own_allocator.bytes;
  model.insert(1, {0, 0});
  model.commit();
  EXPECT_EQ(model.size(), kFacts);
  EXPECT_GT(model.own_allocator.bytes, before + sizeof(uint32_t) * kFacts);
}

TEST(Keys, SmallNumbersTakeLessMemoryThanHashesAndBothAreFound) {
  std::map<uint64_t, size_t> bytes;
  for (const uint64_t spread : {1U, 2654435761U}) {
    Model model(Query::star(2, 16), 1000, 1);
    for (uint64_t i = 0; i < 200000; i++)
      model.insert(0, {i * 7919 % 100000 * spread % (uint64_t{1} << 32), i});
    model.commit();
    expect_size(model, 400000);
    bytes[spread] = model.own_allocator.bytes;
  }
  EXPECT_LT(bytes[1], bytes[2654435761]);
  EXPECT_LT(bytes[2654435761], bytes[1] + 24 * 100000);
}

TEST(Deletes, AfterTheHubsAreGoneTheIndexIsAsDenseAsANewOne) {
  Model pruned(Query::line(3), 1000, 1);
  Model fresh(Query::line(3), 1000, 1);
  std::mt19937 random(1);
  std::vector<Row> hubs;
  for (uint64_t i = 0; i < 1500; i++) {
    const Row edge = {random() % 300, random() % 300};
    pruned.insert(0, edge);
    fresh.insert(0, edge);
    hubs.push_back({1000 + i % 5, i / 5});
    hubs.push_back({i / 5, 1000 + i % 5});
  }
  for (const Row& edge : hubs) pruned.insert(0, edge);
  pruned.commit();
  fresh.commit();
  EXPECT_GT(pruned.size(), 100 * fresh.size());
  for (const Row& edge : hubs) pruned.remove(0, edge);
  pruned.commit();

  std::map<uint64_t, double> in, out;
  for (const Row& edge : fresh.tables[0]) out[edge[0]]++, in[edge[1]]++;
  double size = 0;
  for (const Row& edge : fresh.tables[0]) size += in[edge[0]] * out[edge[1]];
  expect_size(pruned, size);
  const auto real_draws = [](const Model& model) {
    size_t rows = 0;
    for (uint64_t i = 0, random = 1; i < 50; i++) rows += model.draw(random).size();
    return static_cast<double>(rows);
  };
  EXPECT_GT(real_draws(pruned), 0.8 * real_draws(fresh));
}

// Section 6.3 of the paper: about (k / density) (1 + ln(n density / k)) calls, and at most n.
TEST(Predicate, CallsFallWithDensity) {
  Query query = Query::line(1);
  query.has_predicate = true;
  for (const uint64_t percent : {0, 10, 50, 100}) {
    Model model(query, 1000, 1);
    model.predicate = [&](const JoinRow& row) { return row[0][0] * 37 % 100 < percent; };
    for (uint64_t i = 0; i < 100000; i++) model.insert(0, {i, 0}), model.commit();
    const double density = static_cast<double>(percent) / 100;
    const double expected = percent == 0 ? 100000 : 1000 / density * (1 + std::log(100 * density));
    EXPECT_NEAR(static_cast<double>(model.stats().proposed), expected, expected / 10);
    EXPECT_LE(model.stats().proposed, 100000U);
  }
}

TEST(Interface, ALongStepCanBeAbandoned) {
  Query query = Query::pattern({{0, 1}, {1, 2}, {2, 0}});
  Model model(query, 10, 1);
  model.own_allocator.interrupted = [] { return true; };
  for (int i = 0; i < 1500; i++) model.insert(0, {1, 2}), model.insert(0, {2, 3});
  model.insert(0, {3, 1});
  EXPECT_EQ(status_of([&] { model.commit(); }), RS_INTERRUPTED);
}

TEST(Interface, MalformedSidesAreRefused) {
  const std::vector<std::function<void(Query&)>> faults = {
      [](Query& query) { query.sides[0].kind = RS_INNER; },
      [](Query& query) { query.sides[0].anchor = 1; },
      [](Query& query) { query.sides[0].anchor = 5; },
      [](Query& query) {
        query.sides.push_back({RS_LEFT, 0});
      },
      [](Query& query) { query.baserels[0].side = 5; },
      [](Query& query) { query.baserels[4].table = 1; },
      [](Query& query) { query.ties[0].key = 2; },
      [](Query& query) { query.ties[0].side = 3; },
      [](Query& query) { query.ties[0].side = 9; },
      [](Query& query) {
        query.terms.push_back({0, 0, 1});
      }};
  for (const auto& fault : faults) {
    SCOPED_TRACE(&fault - faults.data());
    Query query = Query::nested_sides();
    fault(query);
    EXPECT_EQ(status_of([&] { Model(query, 10, 1); }), RS_MISUSE);
  }
}

TEST(Interface, ADerivedRowComesOnlyFromAProposalWithItsKeys) {
  Model staged(Query::nested_sides(), 10, 1);
  EXPECT_EQ(status_of([&] { staged.insert(1, {1, 2}); }), RS_MISUSE);
  Model answered(Query::nested_sides(), 10, 1);
  answered.insert(0, {1, 2});
  ASSERT_EQ(rs_work(answered.sampler), RS_PROPOSAL);
  EXPECT_EQ(rs_answer(answered.sampler, true), RS_MISUSE);
}

TEST(Interface, MisuseIsRefused) {
  EXPECT_EQ(status_of([] { Model(Query::line(33), 10, 1); }), RS_MISUSE);
  EXPECT_EQ(status_of([] { Model(Query::line(2), 0, 1); }), RS_MISUSE);
  Model model(Query::line(2), 10, 1);
  model.insert(0, {1, 1});
  EXPECT_EQ(status_of([&] { model.held(0); }), RS_MISUSE);
}

}  // namespace

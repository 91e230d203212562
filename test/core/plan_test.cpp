// The join trees that the planner finds.
#include <gtest/gtest.h>

#include "model.h"

namespace {

using Edges = std::vector<std::pair<uint32_t, uint32_t>>;

// For each node its baserels and, after a plus, its guards; sorted.
std::vector<std::string> shape(const Query& query) {
  std::vector<std::string> result;
  for (const rs_node& node : Model(query, 1, 1).nodes()) {
    result.push_back(std::to_string(__builtin_popcount(node.baserels)));
    if (node.guards != 0) result.back() += "+" + std::to_string(__builtin_popcount(node.guards));
    if (node.grouped) result.back() += " grouped";
  }
  std::sort(result.begin(), result.end());
  return result;
}

Edges cycle(uint32_t length) {
  Edges edges;
  for (uint32_t i = 0; i < length; i++) edges.emplace_back(i, (i + 1) % length);
  return edges;
}

using Shape = std::vector<std::string>;

TEST(Plan, AcyclicJoinsNeedNoBag) {
  EXPECT_EQ(shape(Query::line(3)), (Shape{"1", "1", "1"}));
  EXPECT_EQ(shape(Query::star(3)), (Shape{"1", "1", "1"}));
}

TEST(Plan, CyclesGetNarrowBags) {
  EXPECT_EQ(shape(Query::pattern(cycle(3))), Shape{"3"});
  EXPECT_EQ(shape(Query::pattern(cycle(4))), (Shape{"2", "2"}));
  EXPECT_EQ(shape(Query::pattern(cycle(6))), (Shape{"3", "3"}));
  EXPECT_EQ(shape(Query::dumbbell()), (Shape{"1", "3", "3"}));
  EXPECT_EQ(shape(Query::pattern({{0, 1}, {0, 2}, {1, 2}, {1, 3}, {2, 3}})), (Shape{"2+1", "3"}));
  EXPECT_EQ(shape(Query::pattern({{0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}})), Shape{"6"});
}

TEST(Plan, ThirtyTwoTablesInAnyShape) {
  Query clique;
  clique.tables = {{31, RS_VARIABLE_SIZE, true}};
  for (uint32_t a = 0; a < 32; a++) {
    clique.baserels.push_back({0, 0, 0});
    for (uint32_t b = 0; b < 32; b++)
      if (a != b)
        clique.terms.push_back({a, b < a ? b : b - 1, 32 * std::min(a, b) + std::max(a, b)});
  }
  for (const Query& query : {clique, Query::pattern(cycle(32))}) {
    Model model(query, 10, 1);
    model.insert(0, Row(query.tables[0].key_count, 5));
    model.commit();
    EXPECT_EQ(model.sample().size(), 1U);
  }
}

// Sales, looked up customers and items, and another table on each of those.
Query sales() {
  Query query;
  query.tables.assign(5, {2, RS_VARIABLE_SIZE, false});
  for (uint32_t table = 0; table < 5; table++) query.baserels.push_back({table, 0, 0});
  query.terms = {{0, 0, 0}, {1, 0, 0}, {0, 1, 1}, {2, 0, 1},
                 {1, 1, 2}, {3, 0, 2}, {2, 1, 3}, {4, 0, 3}};
  query.uniques = {{1, 1}, {2, 1}};
  return query;
}

TEST(Plan, KeyLookupsAddNoDummiesAndNoPropagation) {
  Query query = sales();
  EXPECT_EQ(shape(query), (Shape{"1", "1", "3 grouped"}));
  query.baserels.resize(3);
  query.terms.resize(4);
  Model model(query, 10, 1);
  for (uint64_t i = 0; i < 300; i++) {
    model.insert(0, {i % 7, i % 11});
    if (i >= 100 && i < 111) model.insert(1, {i - 100, 0}), model.insert(2, {i - 100, 0});
    model.commit();
  }
  uint64_t random = 1;
  EXPECT_EQ(model.draw(random).size(), size_t{RS_LANES});
  EXPECT_EQ(model.stats().propagations, 0U);
}

TEST(Plan, LeftLookupsNeedNoGroupsAndPropagateNothing) {
  Query query = sales();
  query.baserels.resize(3);
  query.terms.resize(4);
  query.hang(RS_LEFT, 0, {1}).hang(RS_LEFT, 0, {2});
  EXPECT_EQ(shape(query), (Shape{"1", "1", "1"}));
  Model model(query, 10, 1);
  for (uint64_t i = 0; i < 300; i++) model.insert(0, {i % 7, i % 11});
  model.commit();
  for (uint64_t i = 0; i < 5; i++) model.insert(1, {i, 0}), model.insert(2, {i, 0}), model.commit();
  uint64_t random = 1;
  EXPECT_EQ(model.draw(random).size(), size_t{RS_LANES});
  EXPECT_EQ(model.stats().propagations, 0U);
}

TEST(Plan, TiesToSeveralBaserelsPutThemIntoOneBag) {
  EXPECT_EQ(shape(Query::pattern(cycle(3)).hang(RS_LEFT, 0, {1, 2})), (Shape{"1", "2"}));
  const Query with_tail = Query::pattern({{0, 1}, {1, 2}, {2, 0}, {2, 3}});
  EXPECT_EQ(shape(Query(with_tail).hang(RS_EXISTS, 0, {1, 2, 3})), (Shape{"1", "1", "2"}));
  EXPECT_EQ(shape(Query::line(3).hang(RS_EXISTS, 1, {0, 2})), (Shape{"1", "2"}));
}

TEST(Plan, NodesShowTheirSides) {
  Query query = Query::pattern({{0, 1}, {1, 2}, {2, 3}, {0, 4}, {5, 6}});
  query.tables.push_back({2, 0, false});
  query.baserels[3].table = 1;
  query.hang(RS_NOT_EXISTS, 0, {1, 2}).hang(RS_LEFT, 0, {3}).hang(RS_DERIVED, 3, {4});
  // The parent, the baserels, the side and the kind.
  using Node = std::tuple<int, uint32_t, uint32_t, rs_kind>;
  std::vector<Node> nodes;
  for (const rs_node& node : Model(query, 1, 1).nodes())
    nodes.emplace_back(node.parent, node.baserels, node.side, node.kind);
  EXPECT_EQ(nodes, (std::vector<Node>{{-1, 1, 0, RS_INNER},
                                      {0, 8, 2, RS_LEFT},
                                      {0, 2, 1, RS_NOT_EXISTS},
                                      {2, 4, 1, RS_INNER},
                                      {1, 16, 3, RS_DERIVED}}));
}

}  // namespace

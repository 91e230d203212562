// A query for the core, built from vectors.
#pragma once

#include <algorithm>
#include <vector>

#include "core/rsjoin_core.h"

struct Query {
  std::vector<rs_table> tables;
  std::vector<rs_baserel> baserels;
  std::vector<rs_term> terms;
  std::vector<rs_unique> uniques;
  std::vector<rs_side> sides;
  std::vector<rs_tie> ties;
  bool has_predicate = false;
  bool repeatable = false;
  bool ungrouped = false;

  rs_query describe(uint32_t sample_size, uint64_t seed) const {
    const auto size = [](const auto& items) { return static_cast<uint32_t>(items.size()); };
    return {tables.data(),  baserels.data(), terms.data(),  uniques.data(), size(tables),
            size(baserels), size(terms),     size(uniques), sample_size,    seed,
            has_predicate,  repeatable,      ungrouped,     sides.data(),   ties.data(),
            size(sides),    size(ties)};
  }

  // Moves a side's baserels out of the inner join, and turns the anchor's terms with them into
  // ties.
  Query& hang(rs_kind kind, uint32_t anchor, const std::vector<uint32_t>& members) {
    sides.push_back({kind, anchor});
    const auto side = static_cast<uint32_t>(sides.size());
    for (const uint32_t baserel : members) baserels[baserel].side = side;
    const auto becomes_tie = [&](const rs_term& own) {
      const bool tied = std::any_of(terms.begin(), terms.end(), [&](const rs_term& term) {
        return own.baserel == anchor && term.key_class == own.key_class &&
               baserels[term.baserel].side == side;
      });
      if (tied) ties.push_back({side, own.key, own.key_class});
      return tied;
    };
    std::vector<rs_term> kept;
    std::remove_copy_if(terms.begin(), terms.end(), std::back_inserter(kept), becomes_tie);
    terms = kept;
    return *this;
  }

  // A self-join of one table of edges: baserel i leads from vertex edges[i].first to .second.
  static Query pattern(const std::vector<std::pair<uint32_t, uint32_t>>& edges,
                       uint32_t row_size = RS_VARIABLE_SIZE) {
    Query query;
    query.tables = {{2, row_size, true}};
    std::vector<int> degrees(size_t{2} * RS_MAX_BASERELS + 2);
    for (const auto& [from, to] : edges) degrees[from]++, degrees[to]++;
    for (const auto& [from, to] : edges) {
      const auto baserel = static_cast<uint32_t>(query.baserels.size());
      query.baserels.push_back({0, 0, 0});
      if (degrees[from] > 1) query.terms.push_back({baserel, 0, from});
      if (degrees[to] > 1) query.terms.push_back({baserel, 1, to});
    }
    return query;
  }

  static Query line(uint32_t length, uint32_t row_size = RS_VARIABLE_SIZE) {
    std::vector<std::pair<uint32_t, uint32_t>> edges;
    for (uint32_t i = 0; i < length; i++) edges.emplace_back(i, i + 1);
    return pattern(edges, row_size);
  }

  static Query star(uint32_t rays, uint32_t row_size = RS_VARIABLE_SIZE) {
    std::vector<std::pair<uint32_t, uint32_t>> edges;
    for (uint32_t i = 0; i < rays; i++) edges.emplace_back(0, i + 1);
    return pattern(edges, row_size);
  }

  static Query dumbbell(uint32_t row_size = RS_VARIABLE_SIZE) {
    return pattern({{0, 1}, {1, 2}, {2, 0}, {3, 4}, {4, 5}, {5, 3}, {0, 3}}, row_size);
  }

  // Baserel 0 LEFT JOIN baserel 1, which is derived from 2 LEFT JOIN 3, and has NOT EXISTS of 4.
  static Query nested_sides() {
    Query query = pattern({{0, 1}, {1, 2}, {3, 4}, {4, 5}, {2, 6}});
    query.tables.push_back({2, 0, false});
    query.baserels[1].table = 1;
    query.hang(RS_LEFT, 0, {1}).hang(RS_DERIVED, 1, {2}).hang(RS_LEFT, 2, {3});
    return query.hang(RS_NOT_EXISTS, 1, {4});
  }
};

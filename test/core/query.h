// A query for the core, built from vectors.
#pragma once

#include <vector>

#include "core/rsjoin_core.h"

struct Query {
  std::vector<rs_table> tables;
  std::vector<rs_alias> aliases;
  std::vector<rs_term> terms;
  std::vector<rs_unique> uniques;
  bool has_predicate = false;
  bool ungrouped = false;

  rs_query describe(uint32_t sample_size, uint64_t seed) const {
    const auto size = [](const auto& items) { return static_cast<uint32_t>(items.size()); };
    return {tables.data(), aliases.data(), terms.data(),  uniques.data(),
            size(tables),  size(aliases),  size(terms),   size(uniques),
            sample_size,   seed,           has_predicate, ungrouped};
  }

  // A self-join of one table of edges: alias i leads from vertex edges[i].first to .second.
  static Query pattern(const std::vector<std::pair<uint32_t, uint32_t>>& edges,
                       uint32_t row_size = RS_VARIABLE_SIZE) {
    Query query;
    query.tables = {{2, row_size, true}};
    std::vector<int> degrees(size_t{2} * RS_MAX_ALIASES + 2);
    for (const auto& [from, to] : edges) degrees[from]++, degrees[to]++;
    for (const auto& [from, to] : edges) {
      const auto alias = static_cast<uint32_t>(query.aliases.size());
      query.aliases.push_back({0, 0});
      if (degrees[from] > 1) query.terms.push_back({alias, 0, from});
      if (degrees[to] > 1) query.terms.push_back({alias, 1, to});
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
};

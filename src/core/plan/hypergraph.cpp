#include "core/plan/hypergraph.h"

#include <algorithm>

namespace rsjoin {

Hypergraph::Hypergraph(const rs_query& query) : query(query) {
  std::map<uint32_t, KeyClass> classes;
  for (const rs_term* term = query.terms; term != query.terms + query.term_count; term++)
    classes[term->key_class].emplace(term->baserel, term->key);
  const std::map<uint32_t, KeyClass> untied = classes;
  for (const rs_tie* tie = query.ties; tie != query.ties + query.tie_count; tie++) {
    const KeyClass::value_type anchor(anchor_of(tie->side), tie->key);
    // Two keys of the anchor that are tied to one class need not agree, so each needs its own.
    if (!classes[tie->key_class].insert(anchor).second)
      add_class({anchor, *untied.at(tie->key_class).begin()}, tie->side);
  }
  for (const auto& [number, key_class] : classes)
    add_class(key_class, side_of(untied.at(number).begin()->first));
  for (uint32_t side = 1; side <= query.side_count; side++)
    if (!starts_block(side)) add_constant(side);
}

void Hypergraph::add_class(const KeyClass& key_class, uint32_t side) {
  if (key_class.size() < 2) return;
  BaserelSet baserels = 0;
  for (const auto& term : key_class) baserels |= only(term.first);
  const auto same = [&](const Variable& variable) { return variable.baserels == baserels; };
  auto variable = std::find_if(variables.begin(), variables.end(), same);
  if (variable == variables.end()) variable = variables.insert(variable, {baserels, side, {}});
  variable->classes.push_back(key_class);
}

// Ties a side to its anchor by a constant where its keys do not suffice. A side without ties needs
// a key that an unmatched row can lack. One that is a cross product may have to become a bag, and
// a delta join gets from one baserel to the next only through a variable.
void Hypergraph::add_constant(uint32_t side) {
  const BaserelSet baserels = baserels_of(side);
  const BaserelSet anchor = only(anchor_of(side));
  BaserelSet reached = only(first_of(baserels));
  for (uint32_t step = 1; step < size_of(baserels); step++)
    for (const uint32_t variable : shared(reached, baserels))
      reached |= variables[variable].baserels & baserels;
  if (reached != baserels)
    variables.push_back({anchor | baserels, side, {}});
  else if (shared(anchor, baserels).empty())
    variables.push_back({anchor | only(first_of(baserels)), side, {}});
}

BaserelSet Hypergraph::baserels_of(uint32_t side) const {
  BaserelSet baserels = 0;
  for (uint32_t baserel = 0; baserel < query.baserel_count; baserel++)
    if (side_of(baserel) == side) baserels |= only(baserel);
  return baserels;
}

Variables Hypergraph::shared(BaserelSet a, BaserelSet b) const {
  Variables result;
  for (uint32_t v = 0; v < variables.size(); v++)
    if ((variables[v].baserels & a) != 0 && (variables[v].baserels & b) != 0) result.push_back(v);
  return result;
}

bool Hypergraph::covers(BaserelSet cover, BaserelSet a, BaserelSet b) const {
  return std::all_of(variables.begin(), variables.end(), [&](const Variable& variable) {
    return (variable.baserels & a) == 0 || (variable.baserels & b) == 0 ||
           (variable.baserels & cover) != 0;
  });
}

std::vector<uint32_t> Hypergraph::keys(uint32_t baserel, uint32_t variable) const {
  std::vector<uint32_t> result;
  for (const KeyClass& key_class : variables[variable].classes)
    result.push_back(key_class.at(baserel));
  return result;
}

bool Hypergraph::is_unique(uint32_t baserel, const Variables& known) const {
  uint64_t columns = 0;
  for (const uint32_t variable : known)
    if (contains(variables[variable].baserels, baserel))
      for (const uint32_t key : keys(baserel, variable)) columns |= uint64_t{1} << key;
  return std::any_of(query.uniques, query.uniques + query.unique_count, [&](const rs_unique& hint) {
    return hint.table == query.baserels[baserel].table && hint.keys != 0 &&
           (hint.keys & ~columns) == 0;
  });
}

}  // namespace rsjoin

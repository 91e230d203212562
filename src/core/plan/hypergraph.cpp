#include "core/plan/hypergraph.h"

#include <algorithm>
#include <map>

namespace rsjoin {

Hypergraph::Hypergraph(const rs_query& query) : query(query) {
  std::map<uint32_t, AliasSet> classes;
  for (uint32_t i = 0; i < query.term_count; i++)
    classes[query.terms[i].key_class] |= only(query.terms[i].alias);
  for (const auto& entry : classes) {
    if (size_of(entry.second) < 2) continue;
    const auto same = [&](const Variable& variable) { return variable.aliases == entry.second; };
    auto variable = std::find_if(variables.begin(), variables.end(), same);
    if (variable == variables.end()) variable = variables.insert(variable, {entry.second, {}});
    variable->classes.push_back(entry.first);
  }
}

Variables Hypergraph::shared(AliasSet a, AliasSet b) const {
  Variables result;
  for (uint32_t v = 0; v < variables.size(); v++)
    if ((variables[v].aliases & a) != 0 && (variables[v].aliases & b) != 0) result.push_back(v);
  return result;
}

bool Hypergraph::covers(AliasSet cover, AliasSet a, AliasSet b) const {
  return std::all_of(variables.begin(), variables.end(), [&](const Variable& variable) {
    return (variable.aliases & a) == 0 || (variable.aliases & b) == 0 ||
           (variable.aliases & cover) != 0;
  });
}

std::vector<uint32_t> Hypergraph::keys(uint32_t alias, uint32_t variable) const {
  std::vector<uint32_t> result;
  for (const uint32_t key_class : variables[variable].classes) {
    const auto matches = [&](const rs_term& term) {
      return term.alias == alias && term.key_class == key_class;
    };
    result.push_back(std::find_if(query.terms, query.terms + query.term_count, matches)->key);
  }
  return result;
}

bool Hypergraph::is_unique(uint32_t alias, const Variables& known) const {
  uint64_t columns = 0;
  for (const uint32_t variable : known)
    if (contains(variables[variable].aliases, alias))
      for (const uint32_t key : keys(alias, variable)) columns |= uint64_t{1} << key;
  return std::any_of(query.uniques, query.uniques + query.unique_count, [&](const rs_unique& hint) {
    return hint.table == query.aliases[alias].table && hint.keys != 0 &&
           (hint.keys & ~columns) == 0;
  });
}

}  // namespace rsjoin

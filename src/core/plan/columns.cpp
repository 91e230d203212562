#include "core/plan/columns.h"

#include <algorithm>
#include <numeric>
#include <set>

namespace rsjoin {

Columns::Columns(const Hypergraph& graph, Store& store) : graph_(graph), store_(store) {
  const rs_query& query = graph.query;
  for (uint32_t table = 0; table < query.table_count; table++) {
    BaserelSet baserels = 0;
    for (uint32_t baserel = 0; baserel < query.baserel_count; baserel++)
      if (table_of(baserel) == table) baserels |= only(baserel);
    store.relations.emplace_back(baserels);
    store.values.emplace_back(query.tables[table].row_size);
  }
  find_twins();
  share_dictionaries();
}

// A baserel takes the rows that pass its filter, have no NULL in its keys, and agree in those of
// its keys that are in one class.
void Columns::find_twins() {
  const rs_query& query = graph_.query;
  using Pairs = std::set<std::pair<uint32_t, uint32_t>>;
  std::map<std::tuple<uint32_t, uint32_t, Pairs>, uint32_t> seen;
  for (uint32_t baserel = 0; baserel < query.baserel_count; baserel++) {
    Pairs equal_keys;
    std::map<uint32_t, uint32_t> first_keys;
    for (const rs_term* term = query.terms; term != query.terms + query.term_count; term++)
      if (term->baserel == baserel)
        equal_keys.emplace(first_keys.emplace(term->key_class, term->key).first->second, term->key);
    for (const auto& [left, right] : equal_keys)
      if (left != right) store_.equalities.push_back({table_of(baserel), baserel, left, right});
    const auto rows =
        std::make_tuple(table_of(baserel), query.baserels[baserel].filter, equal_keys);
    twins_.push_back(seen.emplace(rows, baserel).first->second);
  }
}

// Variables that use the same key columns of a table share a dictionary, so that a row's key is
// hashed once for all baserels.
void Columns::share_dictionaries() {
  std::vector<uint32_t> leaders(graph_.variables.size());
  std::iota(leaders.begin(), leaders.end(), 0);
  std::map<std::pair<uint32_t, std::vector<uint32_t>>, uint32_t> users;
  for (uint32_t variable = 0; variable < leaders.size(); variable++) {
    for (BaserelSet rest = graph_.variables[variable].baserels; rest != 0; rest &= rest - 1) {
      const auto keys =
          std::make_pair(table_of(first_of(rest)), graph_.keys(first_of(rest), variable));
      const uint32_t theirs = leaders[users.emplace(keys, variable).first->second];
      const uint32_t ours = leaders[variable];
      std::replace(leaders.begin(), leaders.end(), std::max(ours, theirs), std::min(ours, theirs));
    }
  }
  for (uint32_t variable = 0; variable < leaders.size(); variable++) {
    if (leaders[variable] != variable) {
      dictionaries_.push_back(dictionaries_[leaders[variable]]);
      continue;
    }
    dictionaries_.push_back(store_.dictionaries.size());
    const size_t classes = graph_.variables[variable].classes.size();
    store_.dictionaries.emplace_back(2 * classes, classes == 1);
  }
}

uint32_t Columns::add(uint32_t relation, Column::Source source, const std::vector<uint32_t>& from,
                      uint32_t dictionary, BaserelSet users, uint32_t sides) {
  Vec<Column>& columns = store_.relations[relation].columns;
  const Vec<uint32_t> sources(from.begin(), from.end());
  uint32_t i = 0;
  while (i < columns.size() && (columns[i].source != source || columns[i].from != sources ||
                                columns[i].dictionary != dictionary || columns[i].sides != sides))
    i++;
  if (i == columns.size()) columns.push_back({source, sources, dictionary, 0, sides});
  columns[i].users |= users;
  return i;
}

// An anchor has a column of its own for each side, since a row may be unmatched in just one.
uint32_t Columns::of_variable(uint32_t baserel, uint32_t variable) {
  const uint32_t side = graph_.variables[variable].side;
  return add(table_of(baserel), Column::Source::kInput, graph_.keys(baserel, variable),
             dictionaries_[variable], only(baserel),
             side == graph_.side_of(baserel) ? 0 : 1U << side);
}

// Composites of the same dictionaries share one too, which is what lets two nodes join on them.
uint32_t Columns::composite_dictionary(uint32_t relation, const std::vector<uint32_t>& from,
                                       uint32_t owner) {
  std::vector<uint32_t> signature = {owner};
  for (const uint32_t column : from)
    signature.push_back(owner == kNone ? dictionary_of(relation, column) : column);
  const auto [entry, is_new] = composites_.emplace(signature, store_.dictionaries.size());
  if (is_new) store_.dictionaries.emplace_back(from.size(), false);
  return entry->second;
}

uint32_t Columns::composite(uint32_t relation, uint32_t baserel,
                            const std::vector<uint32_t>& from) {
  if (from.size() == 1) return from[0];
  return add(relation, Column::Source::kComposite, from,
             composite_dictionary(relation, from, kNone), only(baserel));
}

uint32_t Columns::group(uint32_t relation, uint32_t baserel, const std::vector<uint32_t>& from) {
  return add(relation, Column::Source::kComposite, from,
             composite_dictionary(relation, from, relation), only(baserel));
}

}  // namespace rsjoin

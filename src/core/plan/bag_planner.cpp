#include "core/plan/bag_planner.h"

#include <algorithm>

namespace rsjoin {

// The variables that join the bag's atoms to each other.
Variables BagPlanner::inner_variables(const Part& part) const {
  Variables result;
  for (const uint32_t variable : graph_.shared(part.baserels, part.baserels))
    if (size_of(graph_.variables[variable].baserels & (part.baserels | part.guards)) > 1)
      result.push_back(variable);
  return result;
}

// Orders the variables: first the baserel's own, and then always the one that occurs in the most
// atoms reached so far.
Variables BagPlanner::order_from(uint32_t baserel, Variables variables) const {
  BaserelSet reached = 0;
  const auto rank = [&](uint32_t variable) {
    const BaserelSet baserels = graph_.variables[variable].baserels;
    return contains(baserels, baserel) ? RS_MAX_BASERELS + 1 : size_of(baserels & reached);
  };
  for (auto next = variables.begin(); next != variables.end(); ++next) {
    const auto best = std::max_element(next, variables.end(),
                                       [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
    std::rotate(next, best, best + 1);
    reached |= graph_.variables[*next].baserels & atoms_;
  }
  return variables;
}

uint32_t BagPlanner::trie(uint32_t baserel, const Variables& order) {
  const uint32_t table = columns_.table_of(baserel);
  std::vector<uint32_t> signature = {columns_.twin_of(baserel)};
  Trie trie(table, columns_.twin_of(baserel));
  for (const uint32_t variable : order) {
    if (!contains(graph_.variables[variable].baserels, baserel)) continue;
    uint32_t column = columns_.of_variable(baserel, variable);
    if (!trie.layers.empty())
      column = columns_.composite(table, baserel, {signature.back(), column});
    trie.layers.push_back({column, columns_.dictionary_of(table, column), {}});
    signature.push_back(column);
  }
  const auto [entry, is_new] = tries_.emplace(signature, bags_.tries.size());
  if (is_new) bags_.tries.push_back(std::move(trie));
  return entry->second;
}

void BagPlanner::descend(Bag::Route& route, uint32_t atom, uint32_t trie) {
  const uint32_t above = route.last[atom];
  route.last[atom] = static_cast<uint32_t>(route.descents.size());
  route.descents.push_back({trie, above == kNone ? 0 : route.descents[above].depth + 1, above});
  route.steps.back().end++;
}

Bag::Route BagPlanner::cyclic_route(const Part& part, const std::vector<uint32_t>& atoms,
                                    uint32_t start) {
  const Variables order = order_from(atoms[start], inner_variables(part));
  Bag::Route route{{}, {}, Vec<uint32_t>(atoms.size(), kNone)};
  for (const uint32_t variable : order) {
    const BaserelSet baserels = graph_.variables[variable].baserels;
    const auto first = static_cast<uint32_t>(route.descents.size());
    if (contains(baserels, atoms[start]))
      route.steps.push_back(
          {Bag::Step::kCopy, start, columns_.of_variable(atoms[start], variable), first, first});
    else
      route.steps.push_back({Bag::Step::kIntersect, kNone, kNone, first, first});
    // A changed guard descends too, to learn whether its row has duplicates.
    for (uint32_t atom = 0; atom < atoms.size(); atom++)
      if (contains(baserels, atoms[atom]) && (atom != start || contains(part.guards, atoms[atom])))
        descend(route, atom,
                route.last[atom] == kNone ? trie(atoms[atom], order)
                                          : route.descents[route.last[atom]].trie);
  }
  for (uint32_t member = 0; member < size_of(part.baserels); member++)
    if (member != start) route.steps.push_back({Bag::Step::kPick, member, kNone, 0, 0});
  return route;
}

// Each atom is found by what it shares with the rows picked before it. One that is then unique
// cannot multiply them, and goes first.
Bag::Route BagPlanner::lookup_route(const std::vector<uint32_t>& atoms, uint32_t start) {
  Bag::Route route{{}, {}, Vec<uint32_t>(atoms.size(), kNone)};
  for (BaserelSet picked = only(atoms[start]); picked != atoms_;) {
    const auto rank = [&](uint32_t baserel) {
      const Variables known = graph_.shared(only(baserel), picked);
      return contains(picked, baserel) || known.empty() ? 0
             : graph_.is_unique(baserel, known)         ? 2
                                                        : 1;
    };
    const auto next = std::max_element(atoms.begin(), atoms.end(),
                                       [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
    const auto atom = static_cast<uint32_t>(next - atoms.begin());
    const Variables known = graph_.shared(only(*next), picked);
    for (const uint32_t variable : known) {
      const uint32_t source = first_of(picked & graph_.variables[variable].baserels);
      const auto first = static_cast<uint32_t>(route.descents.size());
      route.steps.push_back({Bag::Step::kCopy, size_of(atoms_ & (only(source) - 1)),
                             columns_.of_variable(source, variable), first, first});
      descend(route, atom, trie(*next, known));
    }
    route.steps.push_back({Bag::Step::kPick, atom, kNone, 0, 0});
    picked |= only(*next);
  }
  return route;
}

uint32_t BagPlanner::add(const Part& part) {
  atoms_ = part.baserels | part.guards;
  std::vector<uint32_t> atoms;
  for (const BaserelSet set : {part.baserels, part.guards})
    for (BaserelSet rest = set; rest != 0; rest &= rest - 1) atoms.push_back(first_of(rest));

  std::vector<uint32_t> signature = {size_of(part.baserels), size_of(part.guards)};
  for (const uint32_t baserel : atoms) signature.push_back(columns_.twin_of(baserel));
  for (const uint32_t variable : inner_variables(part))
    for (const uint32_t baserel : atoms)
      signature.push_back(contains(graph_.variables[variable].baserels, baserel)
                              ? columns_.of_variable(baserel, variable)
                              : kNone);
  const auto [entry, is_new] = relations_.emplace(signature, store_.relations.size());
  if (!is_new) return entry->second;

  Bag bag{entry->second, size_of(part.baserels), {}, {}, false, {}};
  store_.relations.emplace_back(~BaserelSet{0});
  for (uint32_t atom = 0; atom < atoms.size(); atom++) {
    if (atom < bag.members) columns_.add(bag.relation, Column::Source::kMember, {atom}, kNone, 0);
    bag.atoms.push_back({columns_.table_of(atoms[atom]), atoms[atom]});
    bag.routes.push_back(part.cyclic ? cyclic_route(part, atoms, atom) : lookup_route(atoms, atom));
  }
  bags_.bags.push_back(std::move(bag));
  return entry->second;
}

}  // namespace rsjoin

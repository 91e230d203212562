// Turns the baserels of one side into a tree of parts: it merges them into bags until no cycle is
// left, and then merges key lookups into the parts that make them.
#include <algorithm>
#include <cmath>
#include <map>
#include <tuple>

#include "core/plan/hypergraph.h"

namespace rsjoin {
namespace {

using Parts = std::vector<Part>;

// The graph as one side sees it, without the variables of any other.
struct SideGraph : Hypergraph {
  BaserelSet baserels, anchor;

  SideGraph(const Hypergraph& whole, uint32_t side)
      : Hypergraph(whole),
        baserels(baserels_of(side)),
        anchor(side == 0 ? 0 : only(anchor_of(side))) {
    const auto is_foreign = [&](const Variable& variable) { return variable.side != side; };
    variables.erase(std::remove_if(variables.begin(), variables.end(), is_foreign),
                    variables.end());
  }
};

// GYO reduction: removes ears, parts whose shared variables all lie in one other part, for as long
// as there are any. The parts are acyclic if one remains. What a part shares with the anchor counts
// as shared to the end, so the one that remains has all of that.
struct Reduction {
  std::vector<int> remaining, ears;
  std::vector<int> witness;  // for each ear, that other part

  Reduction(const SideGraph& graph, const Parts& parts) : witness(parts.size(), -1) {
    BaserelSet all = graph.anchor;
    for (size_t i = 0; i < parts.size(); i++) {
      remaining.push_back(static_cast<int>(i));
      all |= parts[i].baserels;
    }
    for (size_t i = remaining.size(); i-- > 0;) {
      const int ear = remaining[i];
      const BaserelSet rest = all & ~parts[ear].baserels;
      const auto found = std::find_if(remaining.begin(), remaining.end(), [&](int other) {
        return other != ear && graph.covers(parts[other].baserels, parts[ear].baserels, rest);
      });
      if (found == remaining.end()) continue;
      witness[ear] = *found;
      ears.push_back(ear);
      all = rest;
      remaining.erase(remaining.begin() + static_cast<std::ptrdiff_t>(i));
      i = remaining.size();
    }
  }

  bool is_acyclic() const { return remaining.size() == 1; }
};

// Replaces the parts that `merged` overlaps.
Parts with(Parts parts, const Part& merged) {
  const auto overlaps = [&](const Part& part) { return (part.baserels & merged.baserels) != 0; };
  const auto first = std::find_if(parts.begin(), parts.end(), overlaps);
  *first = merged;
  parts.erase(std::remove_if(first + 1, parts.end(), overlaps), parts.end());
  return parts;
}

// Breaks cycles greedily, by merging the two neighbours that give the narrowest bag.
class CycleBreaker {
 public:
  explicit CycleBreaker(const SideGraph& graph) : graph_(graph) {}

  // Among equally narrow bags, small ones suit short cycles and large ones suit long cycles.
  Parts run(Parts parts, bool prefer_large) {
    for (;;) {
      const Reduction reduction(graph_, parts);
      if (reduction.is_acyclic()) return parts;
      std::tuple<long, long, BaserelSet> best{INT32_MAX, 0, 0};
      for (const int a : reduction.remaining) {
        for (const int b : reduction.remaining) {
          if (a >= b || graph_.covers(0, parts[a].baserels, parts[b].baserels)) continue;
          const BaserelSet bag = parts[a].baserels | parts[b].baserels;
          const long size = size_of(bag);
          best = std::min(best, {width(bag), prefer_large ? -size : size, bag});
        }
      }
      Part merged{std::get<BaserelSet>(best)};
      for (const int other : reduction.remaining)
        if (is_within(parts[other].baserels, merged.baserels))
          merged.baserels |= parts[other].baserels;
      merged.guards = guards(merged.baserels);
      merged.cyclic = true;
      parts = with(parts, merged);
    }
  }

  long width(const Parts& parts) {
    long widest = 0;
    for (const Part& part : parts) widest = std::max(widest, width(part.baserels));
    return widest;
  }

 private:
  bool is_within(BaserelSet inner, BaserelSet outer) const {
    return graph_.covers(outer, inner, inner);
  }

  // The baserels outside a bag that relate its variables to each other.
  BaserelSet guards(BaserelSet bag) const {
    BaserelSet result = 0;
    for (uint32_t baserel = 0; baserel < graph_.query.baserel_count; baserel++)
      if (contains(graph_.baserels & ~bag, baserel) && is_within(only(baserel), bag) &&
          graph_.shared(only(baserel), bag).size() > 1)
        result |= only(baserel);
    return result;
  }

  // In thousandths, so that equal widths compare equal.
  long width(BaserelSet bag) {
    const auto [entry, is_new] = widths_.try_emplace(bag);
    if (is_new) entry->second = std::lround(1000 * fractional_width(graph_, bag, guards(bag)));
    return entry->second;
  }

  const SideGraph& graph_;
  std::map<BaserelSet, long> widths_;
};

// Merges one part into another that looks it up by a unique key. The bag is no larger than that
// other part, and the lookup then costs neither dummies nor propagation.
bool absorb_lookup(const SideGraph& graph, Parts& parts) {
  for (const Part& from : parts) {
    for (const Part& to : parts) {
      if (&from == &to || !looks_up(graph, from, to)) continue;
      Part merged = from;
      merged.baserels |= to.baserels;
      merged.guards &= ~to.baserels;
      if (looks_up(graph, to, from)) merged.heads |= to.heads;
      Parts fewer = with(parts, merged);
      if (!Reduction(graph, fewer).is_acyclic()) continue;
      parts = std::move(fewer);
      return true;
    }
  }
  return false;
}

Parts as_tree(const SideGraph& graph, const Parts& parts) {
  const Reduction reduction(graph, parts);
  std::vector<int> order = reduction.remaining;
  order.insert(order.end(), reduction.ears.rbegin(), reduction.ears.rend());
  Parts tree;
  for (const int part : order) {
    tree.push_back(parts[part]);
    const auto parent = std::find(order.begin(), order.end(), reduction.witness[part]);
    if (parent != order.end()) tree.back().parent = static_cast<int>(parent - order.begin());
  }
  return tree;
}

}  // namespace

bool looks_up(const Hypergraph& graph, const Part& from, const Part& to) {
  const Variables known = graph.shared(from.baserels, to.baserels);
  for (BaserelSet rest = to.heads; rest != 0; rest &= rest - 1)
    if (graph.is_unique(first_of(rest), known)) return true;
  return false;
}

std::vector<Part> decompose(const Hypergraph& whole, uint32_t side) {
  const SideGraph graph(whole, side);
  Parts baserels;
  for (BaserelSet rest = graph.baserels; rest != 0; rest &= rest - 1)
    baserels.push_back({only(first_of(rest)), 0, only(first_of(rest))});

  CycleBreaker breaker(graph);
  const Parts small = breaker.run(baserels, false);
  const Parts large = breaker.run(baserels, true);
  Parts parts = breaker.width(large) < breaker.width(small) ? large : small;
  while (absorb_lookup(graph, parts)) {
  }
  return as_tree(graph, parts);
}

}  // namespace rsjoin

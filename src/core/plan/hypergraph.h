// The query as a hypergraph, and its decomposition into a tree of nodes.
#pragma once

#include <vector>

#include "core/base/ids.h"

namespace rsjoin {

// Key classes that occur in the same aliases act as one composite key, a variable. So a variable
// is known by its aliases.
struct Variable {
  AliasSet aliases;
  std::vector<uint32_t> classes;
};

using Variables = std::vector<uint32_t>;  // ascending

class Hypergraph {
 public:
  explicit Hypergraph(const rs_query& query);

  const rs_query& query;
  std::vector<Variable> variables;

  // The variables that occur in both sets.
  Variables shared(AliasSet a, AliasSet b) const;
  // Whether `cover` has every variable that `a` shares with `b`.
  bool covers(AliasSet cover, AliasSet a, AliasSet b) const;
  // The alias's key columns for a variable, one for each class.
  std::vector<uint32_t> keys(uint32_t alias, uint32_t variable) const;
  // Whether the alias's variables among `known` are said to find at most one row.
  bool is_unique(uint32_t alias, const Variables& known) const;
};

// A node of the join tree.
struct Part {
  AliasSet aliases;
  AliasSet guards = 0;
  AliasSet heads = 0;  // aliases whose row determines the part's row; none in a cyclic bag
  int parent = -1;
  bool cyclic = false;
};

// Puts each alias into exactly one part, so that its duplicates count once. Parents come first.
std::vector<Part> decompose(const Hypergraph& graph);

// The fractional edge cover number of the variables of `aliases`, helped by `guards`. A bag has at
// most N^width rows.
double fractional_width(const Hypergraph& graph, AliasSet aliases, AliasSet guards);

}  // namespace rsjoin

// The query as a hypergraph, and its decomposition into a tree of nodes.
#pragma once

#include <map>
#include <vector>

#include "core/base/ids.h"

namespace rsjoin {

using KeyClass = std::map<uint32_t, uint32_t>;  // a key column for each of its baserels

// Key classes that occur in the same baserels act as one composite key, a variable. One without
// classes is a constant. The only baserel outside its side that a variable can have is the anchor.
struct Variable {
  BaserelSet baserels;
  uint32_t side;
  std::vector<KeyClass> classes;
};

using Variables = std::vector<uint32_t>;  // ascending

class Hypergraph {
 public:
  explicit Hypergraph(const rs_query& query);

  const rs_query& query;
  std::vector<Variable> variables;

  // Side 0 is the query itself. The baserels of a side do not include those of the sides within it.
  uint32_t side_of(uint32_t baserel) const { return query.baserels[baserel].side; }
  rs_kind kind_of(uint32_t side) const { return side == 0 ? RS_INNER : query.sides[side - 1].kind; }
  uint32_t anchor_of(uint32_t side) const { return query.sides[side - 1].anchor; }
  BaserelSet baserels_of(uint32_t side) const;
  // A block is what one index joins: the query or a derived side, with the optional sides in it.
  bool starts_block(uint32_t side) const { return side == 0 || kind_of(side) == RS_DERIVED; }

  // The variables that occur in both sets.
  Variables shared(BaserelSet a, BaserelSet b) const;
  // Whether each variable that `a` shares with `b` also occurs in `cover`.
  bool covers(BaserelSet cover, BaserelSet a, BaserelSet b) const;
  // The baserel's key columns for a variable, one for each class.
  std::vector<uint32_t> keys(uint32_t baserel, uint32_t variable) const;
  // Whether the baserel's variables among `known` are said to find at most one row.
  bool is_unique(uint32_t baserel, const Variables& known) const;

 private:
  void add_class(const KeyClass& key_class, uint32_t side);
  void add_constant(uint32_t side);
};

// A node of the join tree.
struct Part {
  BaserelSet baserels = 0;
  BaserelSet guards = 0;
  BaserelSet heads = 0;  // baserels whose row determines the part's row; none in a cyclic bag
  int parent = -1;
  bool cyclic = false;
  uint32_t side = 0;
};

// Whether each row of `from` is said to find at most one row of `to`.
bool looks_up(const Hypergraph& graph, const Part& from, const Part& to);

// Puts each baserel of a side into exactly one part, so that its duplicates count once. Parents
// come first, and the first part has every variable that the side shares with its anchor.
std::vector<Part> decompose(const Hypergraph& whole, uint32_t side);

// The trees of a block's sides, each under the part of its anchor, in the order of Index::nodes. A
// part without baserels stands for the pads of its side.
struct Tree {
  Tree(const Hypergraph& graph, uint32_t block);

  std::vector<Part> parts;
  uint32_t required = 0, width = 0;  // as in Index
};

// The fractional edge cover number of the variables of `baserels`, helped by `guards`. A bag has at
// most N^width rows.
double fractional_width(const Hypergraph& graph, BaserelSet baserels, BaserelSet guards);

}  // namespace rsjoin

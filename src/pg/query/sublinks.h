// The join of a client's statement, flattened as a sample's is so that the two can be compared.
#pragma once

#include "pg/definition/derive.h"

namespace rsjoin {

// A statement may have sublinks anywhere, but all code over flattened expressions takes every Var
// for a column of an alias. So a sublink is set aside, and a stand-in takes its place, of which
// that code sees only the type and the outer columns that it uses.
struct FlatStatement : Derivation {
  // Where an alias came from.
  struct Origin {
    Query* query;
    RangeTblEntry* entry;
  };
  std::array<Origin, RS_MAX_BASERELS> origins;

  // An EXISTS or IN becomes a side only if it reads one of these tables.
  const List* tested_tables;
  List* sublinks;

  // The sublink's outer columns are the list `columns`, in which `marker` stands for them.
  Node* set_aside(Node* sublink, List* columns);
  static Node* marker(int position);
  // The expression with its sublinks back in the place of their stand-ins.
  Node* with_sublinks(Node* expression) const;
};

// Raises where the query has what a sample's cannot have. Its views must have been expanded, and it
// must have no CTE.
void flatten_statement(FlatStatement& statement, Query* query);

// Copies a tree, also into its subqueries. `replace` gets each node and the number of queries that
// were entered to reach it. It returns what takes the node's place, or null to go on into it.
template <class Replace>
Node* replace_nodes(Node* tree, Replace replace) {
  struct Mutator {
    Replace& replace;
    Index depth;

    static Node* mutate(Node* node, void* context) {
      if (node == nullptr) return nullptr;
      CHECK_FOR_INTERRUPTS();
      Mutator& self = *static_cast<Mutator*>(context);
      if (Node* replacement = self.replace(node, self.depth)) return replacement;
      if (!IsA(node, Query))
        return expression_tree_mutator(node, compat::tree_callback(mutate), context);
      Mutator inner{self.replace, self.depth + 1};
      return as_node(
          query_tree_mutator(castNode(Query, node), compat::tree_callback(mutate), &inner, 0));
    }
  } mutator{replace, 0};
  return Mutator::mutate(tree, &mutator);
}

// Whether the node is a column of the query that is `depth` levels up.
inline bool is_column_at(const Node* node, Index depth) {
  return IsA(node, Var) && reinterpret_cast<const Var*>(node)->varlevelsup == depth;
}

}  // namespace rsjoin

// The join of a client's statement, flattened as a sample's is so that the two can be compared.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// A statement with more expression nodes, before or after flattening, is not matched with samples.
constexpr int kMaxStatementNodes = 100000;

// A statement may have sublinks anywhere, but all code over flattened expressions takes every Var
// for a column of an alias. So a sublink is set aside, and a stand-in takes its place, of which
// that code sees only the type and the outer columns that it uses.
struct FlatStatement : FlatQuery {
  // Where an alias came from.
  struct Origin {
    Query* query;
    RangeTblEntry* entry;
  };
  std::array<Origin, RS_MAX_BASERELS> origins;

  // An EXISTS or IN becomes a side only if it reads one of these tables.
  const List* tested_tables;
  List* sublinks;

  // Stores a sublink, and returns its stand-in. `columns` lists the outer columns that it uses. In
  // the sublink, each has been replaced by the marker of its position in that list.
  Node* set_aside(Node* sublink, List* columns);
  static Node* marker(int position);
  // The expression with its sublinks back in the place of their stand-ins.
  Node* with_sublinks(Node* expression) const;
};

}  // namespace rsjoin

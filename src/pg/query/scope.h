// One SELECT on its way to being flattened, and the meaning of its column references.
#pragma once

#include "pg/query/sublinks.h"

namespace rsjoin {

// Whose privileges count for the relations that a query names.
struct CheckAsUser {
  Oid user;
  bool by_reader;
};

struct Scope {
  // What a range table entry turned into.
  struct Entry {
    int alias;      // of a table
    List* outputs;  // of a view, subquery or CTE
    int side;       // the innermost finished outer join that can pad it, or 0
  };

  Derivation& definition;
  FlatStatement* statement;  // the same, or null for a sample
  const int& open_side;      // that tables and conditions go to just now
  Query* query;
  const Scope* outer;
  CheckAsUser rights;
  Entry* entries;

  const Scope& up(Index levels) const;
  // The expression, over aliases. Refuses a sample's sublinks, and sets a statement's aside.
  Node* resolve(Node* expression) const;

 private:
  Node* value_of(const Var* var, Index levels) const;
  Node* set_aside(Node* sublink) const;
  Node* column(int index, AttrNumber number) const;
  Node* table_column(int alias, AttrNumber number) const;
  Node* whole_row(const Var* var) const;
  Node* nullable(Node* value, int side) const;
};

}  // namespace rsjoin

// One SELECT on its way to being flattened, and the meaning of its column references.
#pragma once

#include "pg/query/flatten.h"

namespace rsjoin {

// What all the SELECTs of one query share.
struct Flattening {
  FlatQuery& flat;
  FlatStatement* statement;  // the same object as `flat`, or null for a sample's query
  CatalogDependencies& dependencies;
  int open_side = 0;  // the side to which tables and conditions are being added
  // Counts the nodes copied from subqueries' outputs, which double with each level that uses an
  // output twice.
  int copied_nodes = 0;
  Unsupported unsupported{};

  // Keeps the first reason. From then on, flattening does no more than unwind.
  void refuse(const char* construct, const char* hint) {
    if (!unsupported) unsupported = {construct, hint};
  }
};

struct Scope {
  // What a range table entry turned into.
  struct Entry {
    int alias;      // of a table
    List* outputs;  // of a view, subquery or CTE
    int side;       // the innermost finished outer join that can pad it, or 0
  };

  Flattening& whole;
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
  Node* refused(const char* construct, const char* hint) const;
  Node* column(int index, AttrNumber number) const;
  Node* table_column(int alias, AttrNumber number) const;
  Node* whole_row(const Var* var) const;
  Node* nullable(Node* value, int side) const;
};

}  // namespace rsjoin

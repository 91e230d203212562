// A key join with its columns and entities, in a form that can be merged and written as SQL.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// A Var's varno is its table's number plus 1. Nothing changes one of the lists in place, so a
// design can be copied by value.
struct Design {
  struct Table {
    Oid relation;
    bool with_children;
    const char* alias;
    bool is_optional;  // it is LEFT JOINed
    List* on;          // over itself and earlier tables
  };
  static constexpr int kMostTables = RS_MAX_BASERELS / 2;  // the rest is left to a statement's own

  Oid owner;
  int table_count;
  std::array<Table, kMostTables> tables;  // the root first
  List* where;
  List* columns;   // a TargetEntry for each
  List* entities;  // the numbers of columns, from 1

  Oid root() const { return tables[0].relation; }
  Node* column(int number) const {
    return as_node(list_nth_node(TargetEntry, columns, number - 1)->expr);
  }
  const char* column_name(int number) const {
    return list_nth_node(TargetEntry, columns, number - 1)->resname;
  }

  Bitmapset* all_columns() const { return bms_add_range(nullptr, 1, list_length(columns)); }

  // These two return the number of an equal one if there is one. A new table's `on` has the next
  // varno, and it gets -1 if there is no room.
  int add_table(const Table& table);
  int add_column(Node* expression, const char* name = nullptr);
  // Adds these columns of a design with the same root, and the tables that they
  // need. `added` gets their numbers here. False if there is no room for the tables.
  bool add_columns_of(const Design& other, const Bitmapset* numbers, List*& added);
  // The tables that an expression uses, and those through which they are looked up.
  uint32 tables_for(Node* expression) const;

  // Whether a role can read in the tables all that a sample would show it with this expression.
  bool reveals_nothing(Node* expression, Oid role) const;

  const char* deparsed(Node* expression) const;
  // `after_root` goes behind the root's alias, and `condition` into WHERE.
  const char* from_clause(const char* after_root = "", const char* condition = nullptr) const;
  const char* query() const;
  // The definition of a hypothetical sample with this design. Raises if the owner could not have
  // such a sample.
  Definition& definition() const;
};

Design design_on(const Alias& root, Oid owner);

// The roles to which a list of grants, which may be null, gives SELECT. PUBLIC is ACL_ID_PUBLIC.
List* readers_in(const Acl* grants);

}  // namespace rsjoin

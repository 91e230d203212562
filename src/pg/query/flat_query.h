// A SELECT with its views, subqueries and joins inlined. A sample's query and a client's statement
// both take this form, so that the two can be compared.
//
// An alias is one use of a table. In expressions, a Var's varno is its alias plus 1. A baserel is
// one input of the join, as in PostgreSQL's planner: an alias, a UNION ALL of aliases, or the
// stored result of a derived side (see rsjoin_core.h). A side is the optional half of a LEFT JOIN,
// or the subquery of an EXISTS or NOT EXISTS.
#pragma once

#include "pg/support/bits.h"
#include "pg/support/nodes.h"

namespace rsjoin {

// A column that each alias has: true where it has a row, and otherwise NULL, like all its columns.
constexpr AttrNumber kPresence = MaxHeapAttributeNumber + 1;

struct Alias {
  const char* name;
  Oid relation;
  bool with_children;  // not ONLY
  int table;           // numbers the distinct tables, so the aliases of a self-join share it
};

struct Baserel {
  enum Kind : uint8 { kTable, kUnion, kDerived } kind;
  uint32 aliases;  // none if it is derived
  int side;        // -1 once it has been simplified away
};

// Side 0 is the whole query.
struct Side {
  rs_kind kind;
  int parent;        // -1 for side 0, and once the side has been simplified away
  int anchor;        // the baserel of the parent that it hangs on, once the sides are arranged
  List* conditions;  // those inside it and those of its ON, alike
};

// A relation that a user must be able to read for the query to run.
struct RelationAccess {
  Oid relation, user;
  Bitmapset* columns;
  bool by_reader;  // a security_invoker view names it, so the reader must be able to as well
};

// Nothing that works on a FlatQuery changes one of its lists in place, so it can be copied by
// value.
struct FlatQuery {
  int alias_count, table_count, baserel_count, side_count;
  std::array<Alias, RS_MAX_BASERELS> aliases;
  std::array<Baserel, RS_MAX_BASERELS> baserels;
  std::array<Side, RS_MAX_BASERELS> sides;
  List* conditions;  // of all sides, as written
  List* outputs;
  List* accesses;
  bool has_views;

  // These two return the new one's number, or -1 if there are too many.
  int add_baserel(const Baserel& baserel);
  int add_side(rs_kind kind, int parent);

  // The sides that are left, but for side 0.
  uint32 optional_sides() const;
  // A side and all sides in it.
  uint32 sides_under(int side) const;
  // The side directly in `outer` that is or holds `side`; -1 if there is none.
  int child_towards(int outer, int side) const;

  uint32 baserels_in(Node* expression) const;
  // The baserels that the conditions of these sides use.
  uint32 baserels_used_by(uint32 sides) const;
  // The baserels of a side, without those of the sides in it.
  uint32 own_baserels(int side) const;
  // The baserels of a side and of all sides in it.
  uint32 baserels_under(int side) const;
  // The baserel of `side` itself that is, or stores, all these baserels; -1 if there is none.
  int baserel_holding(uint32 baserels, int side) const;

  // The first alias of a baserel that is not derived.
  int alias_of(int baserel) const { return *bits(baserels[baserel].aliases); }
  Oid relation_of(const Var* column) const { return aliases[column->varno - 1].relation; }
};

// The aliases that an expression uses.
uint32 aliases_in(Node* expression);
// A copy of an expression in which alias i has varnos[i] for its varno.
Node* renumber_aliases(Node* expression, const std::array<int, RS_MAX_BASERELS>& varnos);

}  // namespace rsjoin

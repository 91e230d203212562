// The shape of a join: its aliases, the baserels that the core sees of them, and the sides that
// they are in.
//
// An alias is one use of a table. In expressions, a Var's varno is its alias plus 1. A baserel is
// what the core calls an alias. Mostly it is just one, but it can also stand for the branches of a
// UNION ALL, of which each row has one, or for a derived side (see rsjoin_core.h), whose join is
// stored.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// A column that each alias has: true where it has a row, and otherwise NULL, like all its columns.
constexpr AttrNumber kPresence = MaxHeapAttributeNumber + 1;

// One side of an equality between two baserels. The core gets 64 bits: the value itself where that
// fits, or else its hash. Then the equality is checked again on each row that is picked. That is
// too late where a false partner would hide a pad, so there the value is looked up among all that
// were seen.
struct JoinKey {
  Node* expression;
  Oid type;  // as the operator takes it
  Oid family, collation;
  Oid hash_function;  // invalid if the value fits
  Oid widened_to;     // if valid, a date or timestamp is compared as this finer type
  int domain;         // if it is looked up, 1 or more: the same for all keys that it may equal
};

// A table of the core. The baserels of a self-join share one, and with it their rows and keys.
struct SamplerTable {
  enum Kind : uint8 { kTable, kUnion, kDerived } kind;
  uint32 baserels;
  uint32 aliases;  // that its keys and its baserels' filters are over: for a kTable, only one
  List* keys;
};

struct Baserel {
  SamplerTable::Kind kind;
  uint32 aliases;  // none if it is derived
  int side;
  int input;
  List* filter;  // over the input's aliases
};

// Side 0 is the whole query, and every other has a lower number for its parent.
struct Side {
  rs_kind kind;
  int parent;
  int anchor;        // a baserel of the parent
  List* conditions;  // those inside it and those of its ON, alike

  // What became of the conditions that are no keys or filters.
  List* anchor_filter;  // of the ON, over the anchor's input
  List* rechecks;       // equalities whose keys are hashes
  List* predicate;      // tried on rows of the side's join; only in side 0 and derived sides
};

struct Shape {
  int baserel_count, side_count, input_count, term_count, tie_count;
  std::array<Baserel, RS_MAX_BASERELS> baserels;
  std::array<Side, RS_MAX_BASERELS> sides;
  std::array<SamplerTable, RS_MAX_BASERELS> inputs;
  rs_term* terms;
  rs_tie* ties;

  // These raise if there are too many.
  int add_baserel(const Baserel& baserel);
  int add_side(rs_kind kind, int parent);

  uint32 baserels_in(Node* expression) const;
  // The baserels of a side and of all sides in it.
  uint32 baserels_under(int side) const;
  // The baserel of `side` itself that holds all these baserels; -1 if there is none.
  int baserel_holding(uint32 baserels, int side) const;
  // The side directly in `outer` that is or holds `side`; -1 if there is none.
  int child_towards(int outer, int side) const;
};

// For `for (int bit : bits(set))`.
struct bits {
  explicit bits(uint32 set) : set(set) {}
  bits begin() const { return *this; }
  static bits end() { return bits(0); }
  int operator*() const { return __builtin_ctz(set); }
  void operator++() { set &= set - 1; }
  bool operator!=(bits other) const { return set != other.set; }
  uint32 set;
};

constexpr uint32 bit(int number) { return 1U << number; }
constexpr bool is_single(uint32 set) { return set != 0 && (set & (set - 1)) == 0; }

// The aliases that an expression uses.
uint32 aliases_in(Node* expression);

// Raises the error for a query that is not supported.
[[noreturn]] void refuse(const char* construct, const char* hint);
[[noreturn]] void refuse_size();

}  // namespace rsjoin

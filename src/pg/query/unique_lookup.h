// Unique indexes that a result may rest on.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// A way to find the one row of a table that can meet some conditions.
struct UniqueLookup {
  Oid index;  // invalid if there is no way
  // For each of its columns, an equality with that column on the left, and on the right an
  // expression that does not use the table.
  List* equalities;
  List* originals;  // the conditions that those came from
};

// An index counts only if it is valid, neither partial nor deferrable, and has the same equality as
// the condition. The right sides may use only the `known` baserels.
UniqueLookup find_lookup(const FlatQuery& query, int baserel, const List* conditions, uint32 known);

// How a baserel is found from the `known` ones, by the conditions of its own side.
UniqueLookup lookup_of(const FlatQuery& query, int baserel, uint32 known = ~0U);
// Whether the `known` baserels determine all the `wanted` ones, one after another.
bool are_looked_up(const FlatQuery& query, uint32 wanted, uint32 known);

}  // namespace rsjoin

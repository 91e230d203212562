// Unique indexes that a result may rest on.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// A way to find the one row of a table that can meet some conditions.
struct Lookup {
  Oid index;  // invalid if there is no way
  // For each of its columns, an equality with that column on the left, and on the right an
  // expression that does not use the table.
  List* equalities;
};

// Only an index counts that is valid, whole and checked at once, and that means the same by "equal"
// as the condition does. The right sides may use only the `known` units.
Lookup find_lookup(const Definition& definition, int unit, const List* conditions, uint32 known);

}  // namespace rsjoin

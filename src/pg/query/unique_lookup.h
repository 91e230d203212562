// Unique indexes that a result may rest on.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Only an index counts that is valid, whole and checked at once, and that means the same by "equal"
// as the condition does. The right sides may use only the `known` baserels.
UniqueLookup find_lookup(const Definition& definition, int baserel, const List* conditions,
                         uint32 known);

}  // namespace rsjoin

// What follows from a list of conditions.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Whether the condition is true wherever all the facts are. False if that cannot be shown.
bool implies(List* facts, Node* condition);

// The other columns that have the very same value as this one wherever the facts are true.
List* twins_of(const Var* column, const List* facts);

}  // namespace rsjoin

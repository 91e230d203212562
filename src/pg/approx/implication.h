// What follows from a list of conditions.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// The expression with its constants folded, so that two spellings of it become equal. `parameters`
// may be null.
Node* folded(Node* expression, ParamListInfo parameters);

// Whether the condition is true wherever all the facts are. False if that cannot be shown.
bool implies(List* facts, Node* condition);

// The other columns that have the very same value as this one wherever the facts are true.
List* twins_of(const Var* column, const List* facts);

}  // namespace rsjoin

// Moving timestamps between time zones or by an interval, without knowing the rules for either.
//
// Each such function adds an amount that stays the same for days on end. So PostgreSQL is asked
// only about the two ends of a stretch of time, and if they move alike, so does all between them.
#pragma once

#include "pg/vector/kernels.h"

namespace rsjoin {

// If the expression is such a function of one timestamp, the number of that argument; otherwise -1.
// Its other arguments have no columns.
int shifted_argument(Node* expression);

// To add months or days to a timestamptz goes to the local time and back, and the changes of offset
// on those ways can cancel each other out within hours. So this spells such a sum or difference as
// a chain of the functions above. Null for another expression.
Node* as_simple_shifts(Node* expression);

// `function` takes the timestamp as its one input.
VectorExpr* make_time_shift(Operand* timestamps, ScalarExpr* function);

}  // namespace rsjoin

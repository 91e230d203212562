// The vector expressions that choose which of their arguments to evaluate for which rows, and those
// that test for NULL.
#pragma once

#include "pg/vector/vector.h"

namespace rsjoin {

// The lists are of Operand.

VectorExpr* make_and_or(BoolExprType type, const List* arguments);
// `results` has one more than `conditions`, for ELSE.
VectorExpr* make_case(const List* conditions, const List* results);
VectorExpr* make_coalesce(const List* arguments);

// What a test of one value gives for each of the value's kinds.
struct TruthTable {
  enum Result : uint8 { kFalse, kTrue, kNull };
  Result if_null;
  Result if_zero, otherwise;  // they must be the same unless the value is a boolean
};
// For NOT, IS NULL, IS TRUE and the like.
VectorExpr* make_test(Operand* argument, TruthTable table);

// Marks the `active` rows in which a boolean is true, and returns whether there is one.
bool find_true(const Vector& booleans, uint32 count, Mask active, uint8* marks);

}  // namespace rsjoin

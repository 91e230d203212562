// Remembers a costly expression's result for each combination of its columns' values, across
// batches. A CASE with a hundred patterns over a referrer and a campaign is the usual example.
#pragma once

#include "pg/vector/vector.h"

namespace rsjoin {

// `columns` has the ColumnExpr of all the columns in `expression`, and `lengths` the typlen of
// each. They must give kCoded. It stops remembering where the values are long or seldom repeat.
VectorExpr* make_memo(const List* columns, const List* lengths, VectorExpr* expression, Oid type);

}  // namespace rsjoin

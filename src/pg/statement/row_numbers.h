// Carries the number of each row of a stage's table up through its levels, so that a row of their
// result can be traced to it.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Writes each use of the whole row of a level's subquery as a ROW of its columns, so that the
// number can be added to them. Call this before the two functions below.
void expand_whole_rows(Query* query);

// A copy of a level, whose columns are these expressions and then the number.
Query* select_with_number(const Query* level, const List* expressions);

// Adds the number to the top level's columns, and makes each ORDER BY break its ties by it.
// Estimates often tie where the true values do not, and a sort orders ties differently for each
// LIMIT. So pages would repeat some rows and lose others.
void add_number(Query* rest);

}  // namespace rsjoin

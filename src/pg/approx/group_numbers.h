// Carries each group's number up through the queries above an aggregation, so that a row of their
// result can be traced to its group.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Writes each use of the whole row of a level's subquery as a ROW of its columns, so that the
// number can be added to them. What follows needs this first.
void expand_whole_rows(Query* query);

// A copy of one of those queries, whose columns are these expressions and then the number.
Query* select_with_number(const Query* level, const List* expressions);

// Makes each ORDER BY break its ties by the number. Estimates often tie where the true values do
// not, and a sort orders ties differently for each LIMIT. So pages would repeat some rows and lose
// others.
void break_ties(Query* rest);

}  // namespace rsjoin

// Aggregations over rollups, which are subqueries that group, have DISTINCT or have windows. What
// adds up over the rows under a rollup can come from a sample of rows, and the rest needs entities.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Whether a query has a rollup in its FROM, at any depth.
bool reads_rollup(const Query* query);

// Rewrites each avg of an aggregation as a sum over a count, since the two may have different
// sources.
void expand_averages(Query* aggregation);

// A copy of the FROM of `join`, with the grouping taken out of its rollup, under which these keys
// and calls of sum keep their results. Null if there is none.
Query* without_rollup(const Query* join, const List* keys, const List* calls);

// Where each group has a single row of a subquery that counts distinct values, a sum is that row's
// value. This then takes the grouping out.
void drop_idle_grouping(Query* aggregation);

}  // namespace rsjoin

// The numbers of a table's rows and values, as the advice needs them.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Whether some of its rows are on other servers.
bool is_sharded_table(Oid relation);
// How many rows the planner expects of it and its partitions on this server.
double local_rows_of(Oid relation);
// The same for all its rows. Shards are asked to count theirs, once for each statement.
double rows_of(Oid relation);
// How many different values the planner expects in a column; 0 if it has no statistics.
double distinct_values(Oid relation, AttrNumber column);

}  // namespace rsjoin

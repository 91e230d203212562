// Makes one aggregation of a sum of sums or of counts:
//
//   SELECT channel, sum(n) FROM (SELECT day, channel, count(*) AS n FROM t GROUP BY 1, 2) d
//   WHERE day > $1 GROUP BY 1
//
// reads the same as this, in which each row of the inner groups stands for itself:
//
//   SELECT channel, sum(n) FROM (SELECT day, channel, 1::bigint AS n FROM t) d
//   WHERE day > $1 GROUP BY 1
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// Returns whether it has merged the two. It does not where anything but a sum looks at the inner
// aggregates, or counts the inner groups. The aggregation's subqueries must have been pruned.
bool merge_sums(Query* aggregation);

// Whether the node calls this aggregate of PostgreSQL's own, without DISTINCT or an order.
bool is_plain_call(Node* node, const char* name);

}  // namespace rsjoin

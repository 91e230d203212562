// A statement, taken apart at its one aggregation.
//
// The aggregation gives the *groups*, a table with these columns:
// - its keys, and the results of GROUPING;
// - the value of each measure;
// - the group's number from 0.

// Everything above it, from HAVING on, becomes a query over that table.
#pragma once

#include "core/estimate/accuracy.h"
#include "pg/approx/refusal.h"
#include "pg/support/nodes.h"

namespace rsjoin {

// The name under which the executor finds the groups.
constexpr const char* kGroupsName = "rsjoin groups";

struct AggQuery {
  // The join. Its columns are the keys, and then each measure's argument and condition.
  Query* rows;
  List* keys;          // a TargetEntry for each
  List* group_clause;  // over those
  List* grouping_sets;
  bool are_sets_distinct;
  List* groupings;  // the calls of GROUPING
  List* measures;   // the calls of count, sum and avg
  List* columns;    // of the groups: a NULL of the type of each

  // In a top-N, the measure that ranks the groups, and otherwise -1.
  int ranking;
  bool are_nulls_first;
  Node* shown;  // LIMIT plus OFFSET

  Query* rest;
  // Gives the numbers of the groups that are in the result. Null if all are.
  Query* visible;

  List* probes;         // each a packed Probe
  List* blocks;         // for each set of measures that probes combine, the codes of its Summands
  List* bare_measures;  // the numbers of those that the result shows as they are
  List* names;          // a String for each measure, for messages
};

Measure measure_of(const Aggref* call);

// A quick test, which allocates nothing.
bool has_aggregation(const Query* statement);
// Refuses a statement that does not have the form that a sample can answer. Leaves it as it is.
Refusal analyze_aggregation(Query* statement, AggQuery& agg);

}  // namespace rsjoin

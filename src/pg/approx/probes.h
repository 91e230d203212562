// Finds what a statement derives from its measures, such as rates, differences and running totals.
//
// The measures' own intervals do not bound those. So each becomes a column of a *probe*, a query
// over the groups, which derived_errors.h runs over replicates of them.
#pragma once

#include "pg/approx/refusal.h"
#include "pg/support/nodes.h"

namespace rsjoin {

struct AggQuery;

struct Probe {
  Node* query;  // a Query, and later its plan. Its last column is the group's number.
  List* names;  // a String for each of the others, for messages
  // Its columns decide which rows are in the result, so they count in the other rows too.
  bool decides_rows;
  bool is_rowwise;  // no row depends on another, by a window function or a LIMIT

  List* pack() const;
  static Probe unpack(const List* packed);
};

// Fills in the AggQuery's probes, blocks, names and bare measures. `levels` are the queries from
// the one over the groups up.
Refusal find_probes(AggQuery& agg, const List* levels);

}  // namespace rsjoin

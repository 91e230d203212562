// Finds what a stage derives from its estimates, such as rates, differences and running totals.
//
// The estimates' own intervals do not bound those. So each becomes a column of a *probe*, a query
// over the stage's table, which approx/derived_errors.h runs over replicates of that.
#pragma once

#include "pg/statement/refusal.h"
#include "pg/statement/result_query.h"

namespace rsjoin {

struct Probe {
  Node* query;  // a Query, and later its plan. Its last column is the row's number.
  // For each of the others: its slot, and from how many estimates of a row it is computed.
  List *slots, *widths;
  // Its columns decide which rows are in the result, so they count in the other rows too.
  bool decides_rows;
  bool is_rowwise;  // no row depends on another, by a window function or a LIMIT

  template <class Visit>
  void for_each_node(Visit visit) {
    visit(query), visit(slots), visit(widths);
  }
};

enum class TableKind : uint8 {
  kGroups,
  kRankedGroups,  // of a top-N, which has rules of its own up to its LIMIT
  // Their estimates were judged against other scales, so those that are used as they are get
  // probes too.
  kJoinedRows,
};

// Fills in a ResultQuery that has only its table's columns, and a name for each estimate. `levels`
// are the queries from the one over the table up. An estimate that is in `formatted` is no number.
Refusal find_probes(ResultQuery& result, const List* levels, TableKind kind,
                    const Bitmapset* formatted = nullptr);

}  // namespace rsjoin

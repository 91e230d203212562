// What a stage of a statement makes of its table, which has its estimates.
//
// The table is an aggregation's groups, or the joined rows of earlier stages. It has these columns:
// - those that are exact, such as the keys and the results of GROUPING;
// - the *estimates*, such as the measures;
// - the row's number from 0.
// The queries above it are the stage's *levels*, each of which reads only the one before.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// The name under which the executor finds the table.
constexpr const char* kTableName = "rsjoin estimates";

struct ResultQuery {
  List* columns;  // of the table: a NULL like each
  int first_estimate, estimate_count;

  // These two are a Query, and later its plan. Their last column is the row's number.
  Node* rest;     // the top level
  Node* visible;  // has no other column; null if all rows of the table are in the result
  List* probes;   // each a packed Probe

  // Errors are kept in *slots*: one for each estimate, and then one for each column of a probe.
  List* names;  // a String for each slot, for messages
  // For each column of the result its slot, or else one of these.
  static constexpr int kExact = -1;      // or a rank, or no number and the same in every replicate
  static constexpr int kFormatted = -2;  // estimates as text, as JSON, in an array or in a row
  List* outputs;
  List* bare;      // the estimates that the result shows as they are
  List* together;  // for each set of estimates that probes combine, an integer List

  template <class Visit>
  void for_each_node(Visit visit) {
    visit(columns), visit(rest), visit(visible), visit(probes), visit(names), visit(outputs);
    visit(bare), visit(together);
  }
};

}  // namespace rsjoin

// The rows that a stage gives, as stages.h describes them, and what is known of their errors.
#pragma once

#include "pg/approx/derived_errors.h"
#include "pg/support/array.h"

namespace rsjoin {

// What rsjoin_error gives. It is set while a stage's rows are made, and whoever catches the errors
// of that must clear it.
extern double stated_error;

struct StageResult {
  Tuplestorestate* rows;
  const List* columns;  // a NULL like each, but for the cell
  // The reach of each cell of the statement. Null in its last stage, whose rows are the client's.
  Array<double>* cells;

  bool is_exact;  // no stage up to this one rests on a part of its join
  double error;   // the worst of those stages
  // For each column, how large it may be in a group that the sample lacks.
  double* unseen_reaches;

  // Forgets the rows. `below` is the worst error of the stages that this one reads.
  void restart(bool are_those_exact, double below);
  // Runs a stage's `rest` over its table. `errors` is null if that is exact. Returns the error that
  // is stated for `own_error`.
  double write(const ResultQuery& result, const Execution& execution, Tuplestorestate* table,
               const DerivedErrors* errors, double own_error);
  // Runs a plan whose columns are exact.
  void write_exactly(Node* plan, const Execution& execution);
};

}  // namespace rsjoin

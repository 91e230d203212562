// The errors of what a stage derives from its estimates. Its probes are run over its table, and
// then over replicates of that, so PostgreSQL itself tells how far each expression can move.
#pragma once

#include "pg/approx/estimated_table.h"
#include "pg/statement/refusal.h"

namespace rsjoin {

// Refuses where the probes would cost too much beside the exact plan. The table must know which of
// its rows are shown.
Refusal check_probe_cost(const ResultQuery& result, const Execution& execution,
                         const EstimatedTable& table);

class DerivedErrors {
 public:
  // Runs the probes. Allocates in the current memory context.
  DerivedErrors(const ResultQuery& result, const Execution& execution, const EstimatedTable& table);

  struct Worst {
    double error;  // infinite if something that is no number could come out otherwise
    const char* name;
    size_t row;
  } worst{};

  // How far a column of the result may be from the truth, in the row of this number.
  double reach(int column, size_t number) const;

 private:
  void judge(const struct Probe& probe, const Execution& execution);

  const ResultQuery& result_;
  const EstimatedTable& table_;
  double** reaches_;  // for each slot that a probe gives the result, and each row
};

// Why an error is too large. `row` is as EstimatedTable::name_of gives it, and `more` is added to
// the message about a finite error.
Refusal error_too_large(double error, const char* name, const char* row, const char* more);

}  // namespace rsjoin

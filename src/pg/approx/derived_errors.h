// The errors of what a statement derives from its measures. Its probes are run over the groups, and
// then over replicates of them, so PostgreSQL itself tells how far each expression can move.
#pragma once

#include "pg/approx/group_estimates.h"

namespace rsjoin {

struct DerivedError {
  double error;  // the worst; infinite if something that is no number could come out otherwise
  const char* name;
  size_t group;
};

// `table` is what write_groups gave for the estimates' groups.
DerivedError worst_derived_error(const EstimatePlan& plan, const EState& statement,
                                 const GroupEstimates& estimates, Tuplestorestate* table);

// How many rows of groups that will go through probes.
double replicated_rows(const EstimatePlan& plan, const GroupEstimates& estimates);

}  // namespace rsjoin

// Brings the join of a sample and that of a statement into one form, whatever their spelling:
// constants are folded, sides are simplified, and LEFT JOINs are chained rather than nested.
#pragma once

#include "pg/definition/definition.h"
#include "pg/query/flat_statement.h"
#include "pg/statement/refusal.h"

namespace rsjoin {

FlatQuery normal_form(const Definition& sample);

// Fills in a zeroed `statement` from the join under an aggregation. Which of its sublinks become
// sides depends on the sample that it is to be compared with.
Refusal normalize(FlatStatement& statement, Query* rows, const FlatQuery& sample,
                  ParamListInfo parameters);

}  // namespace rsjoin

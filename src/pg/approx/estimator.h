// Runs an EstimatePlan: aggregates the whole sample in one pass, judges the groups, and runs the
// rest of the statement over them.
#pragma once

#include "pg/approx/estimate_plan.h"
#include "pg/approx/refusal.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

struct EstimateStats {
  uint32 rows_read;  // of the sample
  double error;      // the worst, if there is an answer
};

// Puts the statement's rows into `answer`. `attempt` is kept up to date even if it refuses.
Refusal estimate(const EstimatePlan& plan, const EState& statement, Tuplestorestate* answer,
                 EstimateStats& attempt);

// What rsjoin_error gives. `estimate` sets it while the statement's rows are made, and its caller
// must clear it.
extern double stated_error;

// For EXPLAIN: the expressions that are evaluated in each way, as text.
struct ExplainedExprs {
  List *vectorised, *row_by_row;
};
Refusal describe_evaluation(const EstimatePlan& plan, const EState& statement,
                            ExplainedExprs& evaluation);

}  // namespace rsjoin

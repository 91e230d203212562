// Runs an EstimatePlan, if its sample can be used now and is worth it.
#pragma once

#include "pg/approx/pass.h"

namespace rsjoin {

// Puts the statement's rows into `answer`. `stats` is kept up to date even if it refuses.
Refusal estimate(const EstimatePlan& plan, const EState& statement, Tuplestorestate* answer,
                 EstimateStats& stats);

// For EXPLAIN: the expressions that are evaluated in each way, as text.
struct ExplainedExprs {
  List *vectorised, *row_by_row;
};
Refusal describe_evaluation(const EstimatePlan& plan, const EState& statement,
                            ExplainedExprs& evaluation);

}  // namespace rsjoin

// Runs an EstimatePlan, if its sample can be used now and is worth it.
#pragma once

#include "pg/approx/pass.h"

namespace rsjoin {

// Writes the stage's rows. `stats` is kept up to date even if it refuses.
Refusal estimate(const EstimatePlan& plan, const ResultQuery& result, const Execution& execution,
                 StageResult& answer, EstimateStats& stats);

// For EXPLAIN: the expressions that are evaluated in each way, as text.
struct ExplainedExprs {
  List *vectorised, *row_by_row;
};
Refusal describe_evaluation(const EstimatePlan& plan, const Execution& execution,
                            ExplainedExprs& evaluation);

}  // namespace rsjoin

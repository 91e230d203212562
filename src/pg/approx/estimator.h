// Runs an EstimatePlan, if its sample can be used now and is worth it.
#pragma once

#include "pg/approx/pass.h"

namespace rsjoin {

constexpr double kSecondsForACostUnit = 3e-6;  // of the planner's, roughly

// Whether a plan that reads a sample, and has this cost, is worth trying before the exact one.
Refusal compare_costs(double cost, bool is_plain_scan, int sample_size, double exact);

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

// Runs a statement's stages: from samples where that is good enough, and otherwise exactly.
//
// All that can be estimated is tried first. If none of it succeeds, or the rest would take longer
// apart than the statement's own plan does, that plan is left to run. Once an exact stage has run,
// the statement is finished from its stages whatever else fails, so that no work is done twice.
#pragma once

#include "pg/approx/estimator.h"
#include "pg/statement/stages.h"

namespace rsjoin {

// What has become of a stage.
struct StageReport {
  bool is_estimated;
  Refusal refusal;  // why not, if it was tried
  EstimateStats stats;
};

// What the planner expects of the statement's own plan, which is under its top node.
inline double exact_cost(const EState& statement) {
  return statement.es_plannedstmt->planTree->lefttree->total_cost;
}

// Takes the place of the samples, to find out what would be estimated.
class Rehearsal {
 public:
  virtual Refusal estimate(int stage, const EstimatePlan& plan, const Execution& execution,
                           StageResult& answer, EstimateStats& stats) = 0;

 protected:
  ~Rehearsal() = default;
};

// Puts the statement's rows into `answer`, and sets `error` to their worst. It fills in a report
// for each stage even if it refuses, with messages in the memory context of `reports`. It may
// raise.
Refusal run_stages(const List* stages, const EState& statement, Tuplestorestate* answer,
                   StageReport* reports, double& error, Rehearsal* rehearsal = nullptr);

}  // namespace rsjoin

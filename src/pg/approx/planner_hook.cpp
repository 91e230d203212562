// The planner's hook, which plans an estimate beside the exact plan.
#include "pg/approx/approx.h"
#include "pg/approx/candidates.h"
#include "pg/approx/estimate_node.h"
#include "pg/approx/logging.h"
#include "pg/approx/stage_planner.h"
#include "pg/approx/usability.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "optimizer/cost.h"
#include "optimizer/planner.h"
#include "utils/plancache.h"
}

namespace rsjoin {
namespace {

planner_hook_type next_planner = nullptr;

PlannedStmt* call_planner(Query* query, const char* text, int options, ParamListInfo parameters) {
  return (next_planner != nullptr ? next_planner : standard_planner)(query, text, options,
                                                                     parameters);
}

bool has_unknown_parameter(Query* query, ParamListInfo parameters) {
  return parameters == nullptr && any_node(as_node(query), [](Node* node) {
           return IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXTERN;
         });
}

PlannedStmt* on_plan(Query* query, const char* text, int options, ParamListInfo parameters) {
  if (max_error == 0 || query->commandType != CMD_SELECT || query->querySource != QSRC_ORIGINAL ||
      !is_clients_own())
    return call_planner(query, text, options, parameters);
  const List* samples = has_aggregation(query) ? samples_near(query) : NIL;
  if (samples == NIL) {
    note_planned(text, has_aggregation(query) ? "no sample has one of its tables" : kNoMeasure);
    return call_planner(query, text, options, parameters);
  }

  // The planner writes over its query, so this comes first.
  List* stages = NIL;
  const List* candidates = try_samples(query, samples, parameters, stages);
  const bool is_generic = stages != NIL && has_unknown_parameter(query, parameters);
  PlannedStmt* exact = call_planner(query, text, options, parameters);
  // A new sample is announced by its triggers. A change of one that is there may make or end a
  // match, and so may one of the constraints on its tables.
  exact->dependsOnRole = true;
  bool may_match = false;
  Refusal nearest{};
  for (const Candidate* candidate : each<Candidate*>(candidates)) {
    exact->relationOids = lappend_oid(exact->relationOids, candidate->view);
    if (candidate->definition != nullptr)
      exact->relationOids = list_concat(exact->relationOids, candidate->definition->relations);
    else if (stages != NIL)
      exact->transientPlan = true;  // the sample is locked, and a rollback announces nothing
    // With other values of the parameters, the query may have the sample's condition.
    may_match |= !candidate->refusal || candidate->refusal.code == Refusal::kExtraCondition;
    if (candidate->refusal.code > nearest.code) nearest = candidate->refusal;
    if (candidate->refusal)
      ereport(DEBUG1, errmsg("sample \"%s\" does not match: %s", name_of(candidate->view),
                             candidate->refusal.message));
  }
  const auto plan = [&] {
    return plan_stages(exact, {call_planner, text, options, parameters, is_generic}, stages,
                       candidates);
  };
  if (const Refusal refusal = may_match ? try_aside(plan) : Refusal{}) {
    exact->transientPlan = true;
    nearest = refusal;
    ereport(DEBUG1, errmsg("an estimate could not be planned: %s", refusal.message));
  }
  note_planned(text, nearest.message);
  // After five runs, a prepared statement switches to a generic plan if that looks cheap. But which
  // sample matches, and whether the exact plan is the better way, depend on the parameters' values.
  if (is_generic && may_match) exact->planTree->total_cost = disable_cost;
  return exact;
}

}  // namespace

bool check_max_error(double* value, void** /*extra*/, GucSource /*source*/) {
  if (*value >= 1) GUC_check_errdetail("It must be below 1. Write 0.05 for 5%%.");
  return *value < 1;
}

// A plan depends on whether the setting is on, but not on its value.
void assign_max_error(double value, void* /*extra*/) {
  if ((value > 0) != (max_error > 0)) ResetPlanCache();
}

void install_approx_hooks() {
  install_node();
  next_planner = std::exchange(planner_hook, on_plan);
  // PostgreSQL's own plans do not depend on who is a member of which role, inherits or is a
  // superuser.
  const auto on_grant = [](Datum /*unused*/, int /*cache*/, uint32 /*hash*/) {
    if (max_error > 0) ResetPlanCache();
  };
  for (const auto cache : {AUTHMEMROLEMEM, AUTHOID})
    CacheRegisterSyscacheCallback(cache, on_grant, 0);
}

}  // namespace rsjoin

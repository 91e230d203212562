// The planner's hook, which chooses a sample and plans the estimate beside the exact plan.
#include "pg/approx/approx.h"
#include "pg/approx/candidates.h"
#include "pg/approx/estimate_node.h"
#include "pg/approx/foreign_keys.h"
#include "pg/approx/probes.h"
#include "pg/approx/usability.h"
#include "pg/settings.h"
#include "pg/state/sample_status.h"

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

// Samples of the same join differ only in the share of it that they hold. Among those that
// are not built, the size is all that is known.
const Candidate* likeliest(const List* candidates, List** unbuilt) {
  const Candidate* best = nullptr;
  std::pair<double, int> best_merit;
  for (const Candidate* candidate : each<Candidate*>(candidates)) {
    if (candidate->refusal) continue;
    const SampleStatus status = sample_status(candidate->view, candidate->definition);
    const int size = candidate->definition->sample_size;
    const bool is_broken = status.error != nullptr || candidate->definition->paused;
    const bool has_orphans = status.is_ready && !is_lossless(*candidate->definition, status.stats,
                                                             candidate->lossless_aliases);
    const bool lacks_bounds = candidate->summed.unbounded != nullptr && uses_outliers &&
                              !(status.is_ready && status.stats.threshold == 1);
    const std::pair merit = has_orphans || lacks_bounds ? std::pair(-1.0, size)
                            : status.is_ready           ? std::pair(status.stats.threshold, -size)
                                                        : std::pair(is_broken ? -1.0 : 0.0, size);
    if (!status.is_ready && !is_broken) *unbuilt = lappend_oid(*unbuilt, candidate->view);
    if (best != nullptr && merit <= best_merit) continue;
    best = candidate;
    best_merit = merit;
  }
  return best;
}

Refusal plan_estimate(PlannedStmt* exact, const AggQuery& agg, const List* candidates,
                      const char* text, ParamListInfo parameters, bool is_generic) {
  EstimatePlan plan{};
  const Candidate* chosen = likeliest(candidates, &plan.alternatives);
  if (chosen == nullptr) return {};
  if (const Refusal refusal = lock_if_free(chosen->view)) return refusal;
  plan.lossless_aliases = chosen->lossless_aliases;
  plan.summed = chosen->summed;
  plan.key_fingerprint = chosen->definition->key_join.fingerprint;
  plan.is_generic = is_generic;
  plan.view = chosen->view;
  plan.layout = chosen->definition->layout;
  plan.alternatives = list_delete_oid(plan.alternatives, plan.view);
  plan.describe_groups(agg);
  const auto plan_part = [&](Query* query) {
    PlannedStmt* part = call_planner(query, text, 0, parameters);
    part->jitFlags = 0;
    exact->relationOids = list_concat(exact->relationOids, part->relationOids);
    exact->invalItems = list_concat(exact->invalItems, part->invalItems);
    exact->transientPlan |= part->transientPlan;
    return part;
  };
  plan.rows = plan_part(chosen->rows);
  plan.rest = plan_part(agg.rest);
  if (agg.visible != nullptr) plan.visible = plan_part(agg.visible);
  for (const List* packed : each<List*>(agg.probes)) {
    Probe probe = Probe::unpack(packed);
    probe.query = as_node(plan_part(castNode(Query, probe.query)));
    plan.probes = lappend(plan.probes, probe.pack());
  }
  add_node(exact, plan);
  return {};
}

bool has_unknown_parameter(Query* query, ParamListInfo parameters) {
  return parameters == nullptr && any_node(as_node(query), [](Node* node) {
           return IsA(node, Param) && castNode(Param, node)->paramkind == PARAM_EXTERN;
         });
}

PlannedStmt* on_plan(Query* query, const char* text, int options, ParamListInfo parameters) {
  const bool may_answer = max_error > 0 && query->commandType == CMD_SELECT &&
                          query->querySource == QSRC_ORIGINAL && has_aggregation(query) &&
                          is_clients_own();
  const List* samples = may_answer ? samples_near(query) : NIL;
  if (samples == NIL) return call_planner(query, text, options, parameters);

  // The planner writes over its query, so this comes first.
  AggQuery agg{};
  const List* candidates = try_samples(query, samples, parameters, agg);
  const bool is_generic = agg.rest != nullptr && has_unknown_parameter(query, parameters);
  PlannedStmt* exact = call_planner(query, text, options, parameters);
  // A new sample is announced by its triggers. A change of one that is there may make or end a
  // match, and so may one of the constraints on its tables.
  exact->dependsOnRole = true;
  bool may_match = false;
  for (const Candidate* candidate : each<Candidate*>(candidates)) {
    exact->relationOids = lappend_oid(exact->relationOids, candidate->view);
    if (candidate->definition != nullptr)
      exact->relationOids = list_concat(exact->relationOids, candidate->definition->relations);
    else if (agg.rest != nullptr)
      exact->transientPlan = true;  // the sample is locked, and a rollback announces nothing
    // With other values of the parameters, the query may have the sample's condition.
    may_match |= !candidate->refusal || candidate->refusal.code == Refusal::kExtraCondition;
    if (candidate->refusal)
      ereport(DEBUG1, errmsg("sample \"%s\" does not match: %s", name_of(candidate->view),
                             candidate->refusal.message));
  }
  const auto plan = [&] {
    return plan_estimate(exact, agg, candidates, text, parameters, is_generic);
  };
  if (const Refusal refusal = may_match ? try_aside(plan) : Refusal{}) {
    exact->transientPlan = true;
    ereport(DEBUG1, errmsg("an estimate could not be planned: %s", refusal.message));
  }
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

// The planner's hook, which chooses a sample and plans the estimate beside the exact plan.
#include "pg/approx/approx.h"
#include "pg/approx/candidates.h"
#include "pg/approx/entity_parts.h"
#include "pg/approx/estimate_node.h"
#include "pg/approx/estimate_plan.h"
#include "pg/approx/foreign_keys.h"
#include "pg/approx/usability.h"
#include "pg/settings.h"
#include "pg/state/sample_status.h"
#include "pg/statement/probes.h"
#include "pg/statement/query_tree.h"
#include "pg/support/packed.h"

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
const Candidate* likeliest(const List* candidates, int stage, List** unbuilt) {
  const Candidate* best = nullptr;
  std::pair<double, int> best_merit;
  for (const Candidate* candidate : each<Candidate*>(candidates)) {
    if (candidate->refusal || candidate->stage != stage) continue;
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

class StagePlanner {
 public:
  StagePlanner(PlannedStmt* exact, const char* text, int options, ParamListInfo parameters,
               bool is_generic)
      : exact_(exact),
        text_(text),
        options_(options),
        parameters_(parameters),
        is_generic_(is_generic) {}

  // Adds the node, if a sample matches any stage.
  Refusal run(const List* stages, const List* candidates) {
    bool has_match = false;
    for (int number = 0; number < list_length(stages); number++) {
      Stage& stage = stage_at(stages, number);
      if (const Refusal refusal =
              stage.agg != nullptr ? choose(stage, number, candidates) : Refusal{})
        return refusal;
      has_match |= stage.estimate != NIL;
    }
    if (!has_match) return {};
    for (Stage* stage : each<Stage*>(stages)) plan_queries(*stage);
    add_node(exact_, stages);
    return {};
  }

 private:
  Refusal choose(Stage& stage, int number, const List* candidates) {
    EstimatePlan estimate{};
    const Candidate* chosen = likeliest(candidates, number, &estimate.alternatives);
    if (chosen == nullptr) {
      stage.refuse({Refusal::kMissingTable, "no sample has one of its tables"});
      for (const Candidate* candidate : each<Candidate*>(candidates))
        if (candidate->stage == number) stage.refuse(candidate->refusal);
      stage.result.rest = stage.result.visible = nullptr;
      stage.result.probes = NIL;
      return {};
    }
    if (const Refusal refusal = lock_if_free(chosen->view)) return refusal;
    estimate.view = chosen->view;
    estimate.layout = chosen->definition->layout;
    estimate.key_fingerprint = chosen->definition->key_join.fingerprint;
    estimate.lossless_aliases = chosen->lossless_aliases;
    estimate.is_generic = is_generic_;
    estimate.alternatives = list_delete_oid(estimate.alternatives, estimate.view);
    estimate.rows = plan(as_node(chosen->rows), false);
    for (const List* part : each<List*>(chosen->entity_parts))
      estimate.entity_parts = lappend(estimate.entity_parts, plan_part(unpack<EntityPart>(part)));
    estimate.summed = chosen->summed;
    estimate.describe_groups(*stage.agg, stage.result);
    stage.estimate = pack(estimate);
    return {};
  }

  // The planner has no statistics of a sample, and a nested loop over two scans of one could take
  // far longer than it expects.
  List* plan_part(EntityPart part) {
    const int settings_level = NewGUCNestLevel();
    if (part.has_joins) set_for_now("enable_nestloop", "off");
    part.rows = plan(part.rows, false);
    AtEOXact_GUC(false, settings_level);
    for (Node* query : each<Node*>(std::exchange(part.sizes, NIL)))
      part.sizes = lappend(part.sizes, plan(query, false));
    return pack(part);
  }

  void plan_queries(Stage& stage) {
    stage.exact = plan(stage.exact, true);
    for (Node** query : {&stage.joined, &stage.result.rest, &stage.result.visible})
      *query = plan(*query, false);
    for (const List* packed : each<List*>(std::exchange(stage.result.probes, NIL))) {
      auto probe = unpack<Probe>(packed);
      probe.query = plan(probe.query, false);
      stage.result.probes = lappend(stage.result.probes, pack(probe));
    }
  }

  // Only a query that may read whole tables is worth parallel workers, or compiling.
  Node* plan(Node* query, bool is_heavy) {
    if (query == nullptr) return nullptr;
    PlannedStmt* part = call_planner(copy_of(castNode(Query, query)), text_,
                                     is_heavy ? options_ & CURSOR_OPT_PARALLEL_OK : 0, parameters_);
    if (!is_heavy) part->jitFlags = 0;
    exact_->relationOids = list_concat(exact_->relationOids, part->relationOids);
    exact_->invalItems = list_concat(exact_->invalItems, part->invalItems);
    exact_->transientPlan |= part->transientPlan;
    return as_node(part);
  }

  PlannedStmt* exact_;
  const char* text_;
  int options_;
  ParamListInfo parameters_;
  bool is_generic_;
};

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
  List* stages = NIL;
  const List* candidates = try_samples(query, samples, parameters, stages);
  const bool is_generic = stages != NIL && has_unknown_parameter(query, parameters);
  PlannedStmt* exact = call_planner(query, text, options, parameters);
  // A new sample is announced by its triggers. A change of one that is there may make or end a
  // match, and so may one of the constraints on its tables.
  exact->dependsOnRole = true;
  bool may_match = false;
  for (const Candidate* candidate : each<Candidate*>(candidates)) {
    exact->relationOids = lappend_oid(exact->relationOids, candidate->view);
    if (candidate->definition != nullptr)
      exact->relationOids = list_concat(exact->relationOids, candidate->definition->relations);
    else if (stages != NIL)
      exact->transientPlan = true;  // the sample is locked, and a rollback announces nothing
    // With other values of the parameters, the query may have the sample's condition.
    may_match |= !candidate->refusal || candidate->refusal.code == Refusal::kExtraCondition;
    if (candidate->refusal)
      ereport(DEBUG1, errmsg("sample \"%s\" does not match: %s", name_of(candidate->view),
                             candidate->refusal.message));
  }
  const auto plan = [&] {
    return StagePlanner(exact, text, options, parameters, is_generic).run(stages, candidates);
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

#include "pg/approx/stage_planner.h"

#include "pg/approx/candidates.h"
#include "pg/approx/entity_parts.h"
#include "pg/approx/estimate_node.h"
#include "pg/approx/estimate_plan.h"
#include "pg/approx/foreign_keys.h"
#include "pg/approx/usability.h"
#include "pg/settings.h"
#include "pg/state/sample_status.h"
#include "pg/statement/probes.h"
#include "pg/support/packed.h"

namespace rsjoin {
namespace {

// The matching sample that is likeliest to answer a stage, or null. Samples of the same join differ
// only in the share of it that they hold. Among those that are not built, which it also adds to
// `unbuilt`, the size is all that is known.
const Candidate* likeliest(const List* candidates, int stage, List** unbuilt) {
  const Candidate* best = nullptr;
  std::pair<double, int> best_merit;
  for (const Candidate* candidate : each<Candidate*>(candidates)) {
    if (candidate->refusal || candidate->stage != stage) continue;
    if (candidate->definition->is_hypothetical()) return candidate;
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
  StagePlanner(PlannedStmt* exact, const PlanRequest& request) : exact_(exact), request_(request) {}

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
      Refusal nearest{};
      for (const Candidate* candidate : each<Candidate*>(candidates))
        if (candidate->stage == number && candidate->refusal.code > nearest.code)
          nearest = candidate->refusal;
      stage.refuse(nearest ? nearest
                           : Refusal{Refusal::kMissingTable, "no sample has one of its tables"});
      stage.result.rest = stage.result.visible = nullptr;
      stage.result.probes = NIL;
      return {};
    }
    if (const Refusal refusal = OidIsValid(chosen->view) ? lock_if_free(chosen->view) : Refusal{})
      return refusal;
    estimate.view = chosen->view;
    estimate.layout = chosen->definition->layout;
    estimate.key_fingerprint = chosen->definition->key_join.fingerprint;
    estimate.lossless_aliases = chosen->lossless_aliases;
    estimate.is_generic = request_.is_generic;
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
    part.preview = plan(part.preview, false);
    AtEOXact_GUC(false, settings_level);
    part.other_keys = plan(part.other_keys, false);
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
    PlannedStmt* part = request_.planner(copy_of(castNode(Query, query)), request_.text,
                                         is_heavy ? request_.options & CURSOR_OPT_PARALLEL_OK : 0,
                                         request_.parameters);
    if (!is_heavy) part->jitFlags = 0;
    exact_->relationOids = list_concat(exact_->relationOids, part->relationOids);
    exact_->invalItems = list_concat(exact_->invalItems, part->invalItems);
    exact_->transientPlan |= part->transientPlan;
    return as_node(part);
  }

  PlannedStmt* exact_;
  const PlanRequest& request_;
};

}  // namespace

Refusal plan_stages(PlannedStmt* exact, const PlanRequest& request, const List* stages,
                    const List* candidates) {
  return StagePlanner(exact, request).run(stages, candidates);
}

}  // namespace rsjoin

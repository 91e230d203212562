#include "pg/approx/estimator.h"

#include "pg/aggregate/vector_scan.h"
#include "pg/approx/approx.h"
#include "pg/approx/foreign_keys.h"
#include "pg/approx/usability.h"
#include "pg/capture/change_buffer.h"
#include "pg/lifecycle/build_outliers.h"
#include "pg/lifecycle/nowait_image.h"
#include "pg/read/pinned_sample.h"
#include "pg/settings.h"
#include "pg/state/sample_status.h"

extern "C" {
#include "utils/plancache.h"
#include "utils/ruleutils.h"
}

namespace rsjoin {
namespace {

// A matching sample that was not built when the plan was made may be the better one once it is.
void build_alternatives(const EstimatePlan& plan) {
  for (const Oid view : each<Oid>(RecoveryInProgress() ? NIL : plan.alternatives)) {
    if (lock_if_free(view) || !is_sample(view)) continue;
    const Definition& other = definition_of(view);
    if (sample_status(view, &other).is_ready)
      ResetPlanCache();
    else if (!other.paused && !other.own_ddl && !other.is_sharded())
      request_build(other);
  }
}

Refusal lock_sample(const EstimatePlan& plan) {
  for (const Node* own : each<Node*>(plan.plans()))
    if (const Refusal refusal = lock_if_free(own)) return refusal;
  if (const Definition& sample = open_definition(plan.view);
      sample.layout != plan.layout || sample.key_join.fingerprint != plan.key_fingerprint)
    return {Refusal::kNotReady, "the sample has changed since the query was planned"};
  return {};
}

Refusal check_sample(const EstimatePlan& plan, const EState& statement) {
  if (const Refusal refusal = lock_sample(plan)) return refusal;
  const Definition& sample = open_definition(plan.view);
  bool has_written = has_buffered_changes(sample) || sample.own_ddl;
  if (TransactionIdIsValid(GetTopTransactionIdIfAny()))
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(statement.es_plannedstmt->rtable))
      has_written |= OidIsValid(entry->relid) && holds_lock(entry->relid, RowExclusiveLock);
  if (has_written) return {Refusal::kOwnWrites, "this transaction has written to the tables"};
  if (sample.is_sharded() && max_staleness_ms == 0)
    return {Refusal::kNotReady, "a sample of shards is used only under rsjoin.max_staleness"};
  return check_usable(sample);
}

// The planner knows little of what shards cost.
Refusal check_cost(const EstimatePlan& plan, Node* rows, double exact) {
  return plan.is_generic || open_definition(plan.view).is_sharded()
             ? Refusal{}
             : compare_costs(cost_of(rows), VectorScan::fits(*castNode(PlannedStmt, rows)),
                             open_definition(plan.view).sample_size, exact);
}

Refusal check_entities(const EstimatePlan& plan, const PinnedSample& sample) {
  if (plan.entity_parts == NIL) return {};
  if (sample.definition->layout != plan.layout || sample.definition->entity_count == 0)
    return {Refusal::kNotReady, "the sample has changed since the query was planned"};
  if (sample.entity_rows(0).weight != 0) return {};
  request_outliers(plan.view, sample.definition->root_source(), OutlierNeed::kMissing);
  return {Refusal::kNotReady, "the sample's entities are not ready"};
}

// No sample can bound a value that it has not seen.
Refusal check_bounds(const EstimatePlan& plan, const PinnedSample& sample) {
  if (!uses_outliers || sample.weight() == 1) return {};
  if (plan.summed.unbounded != nullptr)
    return {Refusal::kUnboundedColumn, strVal(plan.summed.unbounded)};
  if ((plan.summed.sources & ~sample.outliers.sources) == 0) return {};
  request_outliers(plan.view, plan.summed.sources, OutlierNeed::kMissing);
  return {Refusal::kNotReady, "the sample's outliers are not ready"};
}

ExplainedExprs describe(const QueryDesc* rows, const Definition& sample) {
  PlannedStmt* plan = rows->plannedstmt;
  const VectorScan* scan = VectorScan::of(rows, sample);
  if (scan == nullptr)
    return {NIL, lappend(NIL, pstrdup(VectorScan::fits(*plan)
                                          ? "all, for a computed column of the sample"
                                          : "all, for a lookup or a sublink"))};
  List* names = select_rtable_names_for_explain(
      plan->rtable, bms_add_range(nullptr, 1, list_length(plan->rtable)));
  List* context =
      set_deparse_context_plan(deparse_context_for_plan_tree(plan, names), plan->planTree, NIL);
  const auto texts = [&](const List* expressions) {
    List* written = NIL;
    for (Node* expression : each<Node*>(list_concat_unique(NIL, expressions)))
      written = lappend(written, deparse_expression(expression, context, false, false));
    return written;
  };
  return {texts(scan->vectorised()), texts(scan->row_by_row())};
}

}  // namespace

// The planner's costs are rough, so only a clear case counts. It prices a sample's scan as one that
// goes row by row.
Refusal compare_costs(double cost, bool is_plain_scan, int sample_size, double exact) {
  constexpr double kNegligible = 500;
  constexpr double kVectorGain = 8;
  constexpr double kDearestRow = 10;  // of a sample, in cpu_tuple_cost

  // Lookups and sublinks may read whole tables, which the exact plan reads again if the estimate
  // fails.
  const double others = cost - kDearestRow * cpu_tuple_cost * sample_size;
  const bool is_dear = is_plain_scan ? cost > std::max(kVectorGain * exact, kNegligible)
                                     : cost > std::max(exact, kNegligible) ||
                                           others > std::max(exact / 4, kNegligible);
  if (is_dear) return {Refusal::kExactIsCheaper, "the exact plan is cheaper"};
  return {};
}

Refusal estimate(const EstimatePlan& plan, const ResultQuery& result, const Execution& execution,
                 StageResult& answer, EstimateStats& stats) {
  // Catching up may take a tenth of the exact plan's time.
  constexpr double kMsForACostUnit = 1000 * kSecondsForACostUnit / 10;
  if (const Refusal refusal = check_sample(plan, execution.statement)) return refusal;
  build_alternatives(plan);
  for (Node* rows : each<Node*>(plan.plans()))
    if (const Refusal refusal = check_cost(plan, rows, execution.exact_cost)) return refusal;
  const uint32 sources =
      (uses_outliers && plan.summed.unbounded == nullptr ? plan.summed.sources : 0) |
      (plan.entity_parts != NIL ? open_definition(plan.view).root_source() : 0);
  if (sources != 0) request_outliers(plan.view, sources, OutlierNeed::kInUse);
  void* user = nullptr;
  const PinnedSample* pin = try_pin_sample(plan.view, execution.exact_cost * kMsForACostUnit, &user,
                                           CurrentMemoryContext);
  if (pin == nullptr) return {Refusal::kNotReady, "the sample is not ready"};
  const PinnedSample sample = *pin;
  if (!is_lossless(*sample.definition, sample.stats, plan.lossless_aliases))
    return {Refusal::kOrphans,
            "the sample's inner join may have lost rows, in spite of its foreign key"};
  if (sample.weight() > 1 && sample.stats.sample_rows < enough_rows(max_error))
    return {Refusal::kTooFewRows,
            psprintf("the sample is smaller than the %.0f rows that an answer must rest on",
                     enough_rows(max_error))};
  if (const Refusal refusal = check_bounds(plan, sample)) return refusal;
  if (const Refusal refusal = check_entities(plan, sample)) return refusal;
  Pass pass(plan, result, execution, sample, stats);
  Refusal refusal = pass.read();
  if (!refusal) refusal = pass.answer(answer);
  if (sources != 0 && (refusal.code == Refusal::kErrorTooLarge ||
                       (refusal.code == Refusal::kTooFewRows && plan.entity_parts != NIL)))
    request_outliers(plan.view, sources, OutlierNeed::kLowerCuts);
  return refusal;
}

Refusal describe_evaluation(const EstimatePlan& plan, const Execution& execution,
                            ExplainedExprs& evaluation) {
  if (const Refusal refusal = lock_sample(plan)) return refusal;
  with_executor(static_cast<Node*>(linitial(plan.plans())), execution, EXEC_FLAG_EXPLAIN_ONLY,
                None_Receiver, nullptr, [&](const QueryDesc* rows) {
                  evaluation = describe(rows, open_definition(plan.view));
                });
  return {};
}

}  // namespace rsjoin

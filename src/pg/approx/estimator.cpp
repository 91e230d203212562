#include "pg/approx/estimator.h"

#include "pg/aggregate/vector_scan.h"
#include "pg/approx/agg_query.h"
#include "pg/approx/approx.h"
#include "pg/approx/derived_errors.h"
#include "pg/approx/foreign_keys.h"
#include "pg/approx/group_estimates.h"
#include "pg/approx/run_plan.h"
#include "pg/approx/usability.h"
#include "pg/capture/change_buffer.h"
#include "pg/lifecycle/nowait_image.h"
#include "pg/read/pinned_sample.h"
#include "pg/read/sample_reader.h"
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
    else if (!other.paused && !other.own_ddl)
      request_build(other);
  }
}

Refusal lock_sample(const EstimatePlan& plan) {
  for (const PlannedStmt* part : {plan.rows, plan.rest})
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(part->rtable))
      if (const Refusal refusal = OidIsValid(entry->relid) ? lock_if_free(entry->relid) : Refusal{})
        return refusal;
  if (open_definition(plan.view).layout != plan.layout)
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
  return check_usable(sample);
}

double exact_cost(const EState& statement) {
  return statement.es_plannedstmt->planTree->lefttree->total_cost;
}

// The planner's costs are rough, so only a clear case counts. It prices a sample's scan as one that
// goes row by row.
Refusal check_cost(const EstimatePlan& plan, const EState& statement) {
  constexpr double kNegligible = 500;
  constexpr double kVectorGain = 8;
  const double cost = plan.rows->planTree->total_cost;
  const double gain = VectorScan::fits(*plan.rows) ? kVectorGain : 1;
  if (!plan.is_generic && cost > std::max(gain * exact_cost(statement), kNegligible))
    return {Refusal::kExactIsCheaper, "the exact plan is cheaper"};
  return {};
}

// Null if the rows must come from the executor.
VectorScan* vector_scan_for(const QueryDesc* rows, const Definition& sample) {
  return VectorScan::fits(*rows->plannedstmt) ? VectorScan::of(rows->planstate, sample) : nullptr;
}

// One pass over a sample, and what is made of its groups.
class Pass {
 public:
  Pass(const EstimatePlan& plan, const PinnedSample& sample, EstimateStats& attempt)
      : plan_(plan),
        sample_(sample),
        attempt_(attempt),
        groups_(plan.rows->planTree->targetlist, plan.equalities, plan.sets,
                is_exact() ? NIL : plan.blocks) {}

  Refusal read(const QueryDesc* rows) {
    if (plan_.shown != nullptr) {
      bool is_null = false;
      shown_ = DatumGetInt64(ScalarExpr(plan_.shown, NIL, rows->planstate).run(&is_null));
    }
    VectorScan* scan = vector_scan_for(rows, *sample_.definition);
    if (scan != nullptr) scan->open(sample_.rows, sample_.stats.sample_rows);
    RowSource& source = scan != nullptr ? *scan : *make_executor_source(rows->planstate);
    Refusal refusal{};
    MemoryContext caller = CurrentMemoryContext;
    in_scratch_context([&] {
      refusal = read_batches(source);
      if (refusal) refusal.message = MemoryContextStrdup(caller, refusal.message);
    });
    return refusal;
  }

  Refusal answer(const EState& statement, Tuplestorestate* answer) {
    GroupEstimates estimates(plan_, groups_, sample_.weight(), shown_);
    if (const Refusal refusal = is_exact() ? Refusal{} : check({1, sample_.weight()}, estimates))
      return refusal;
    Tuplestorestate* table = write_groups(plan_, groups_, sample_.weight());
    const Refusal refusal = is_exact() ? Refusal{} : check_result(statement, estimates, table);
    stated_error = attempt_.error;
    if (!refusal) run_over_groups(plan_.rest, plan_, statement, table, answer);
    tuplestore_end(table);
    // The query may ask for just the rare groups, by their keys or their size.
    if (!refusal && !is_exact() && plan_.equalities != NIL && tuplestore_tuple_count(answer) == 0)
      return {Refusal::kTooFewRows, "the query shows none of the groups that the sample has"};
    return refusal;
  }

 private:
  bool is_exact() const { return sample_.weight() == 1; }

  // It looks at the groups a few times on the way, to give up early on a hopeless statement.
  Refusal read_batches(RowSource& source) {
    constexpr uint64 kFirstPreview = uint64{16} * kBatchRows, kPreviewStep = 8;
    const uint32 end = sample_.stats.sample_rows;
    for (uint64 preview_at = is_exact() ? end : kFirstPreview; source.next();
         MemoryContextReset(CurrentMemoryContext)) {
      CHECK_FOR_INTERRUPTS();
      groups_.add(source);
      const uint32 position = attempt_.rows_read = source.position();
      if (groups_.bytes() + GroupEstimates::bytes_for(plan_, groups_) >
          static_cast<size_t>(work_mem) * 1024)
        return {Refusal::kTooManyGroups,
                psprintf("the groups do not fit into work_mem, which holds about %zu of them",
                         groups_.group_count())};
      if (position < preview_at || position > end / 2) continue;
      preview_at = position * kPreviewStep;
      const Preview preview{static_cast<double>(position) / end, sample_.weight()};
      if (const Refusal refusal =
              check(preview, GroupEstimates(plan_, groups_, preview.weight(), shown_)))
        return refusal;
    }
    attempt_.rows_read = end;
    return {};
  }

  // What can be told from the measures alone.
  Refusal check(const Preview& preview, const GroupEstimates& estimates) {
    const auto selected = static_cast<double>(groups_.rows());
    const double enough = enough_rows(max_error);
    if (preview.most_rows(selected) < enough)
      return {Refusal::kTooFewRows,
              psprintf("the query selects %.0f of the %u sample rows that were read, and an answer "
                       "must rest on %.0f%s",
                       selected, attempt_.rows_read, enough,
                       selected > 0 ? advice(enough * preview.share / selected) : "")};
    const Accuracy accuracy = estimates.judge();
    attempt_.error = preview.least_error(accuracy);
    // One large value among the first rows can make a near miss of a sample that will do.
    constexpr double kHopeless = 2;
    if (attempt_.error <= max_error * (preview.share < 1 ? kHopeless : 1)) return {};
    return too_large(preview, accuracy.error, strVal(list_nth(plan_.names, accuracy.worst_column)));
  }

  // What takes the rest of the statement to tell: the scale of what is shown, and the errors of
  // what is derived.
  Refusal check_result(const EState& statement, GroupEstimates& estimates, Tuplestorestate* table) {
    constexpr double kReplicatedRowCost = 0.5, kNegligibleRows = 20000;
    const Preview whole{1, sample_.weight()};
    if (const double missing = estimates.missing_groups(); missing > 0)
      return {Refusal::kMissingGroups,
              psprintf("the sample has %zu groups, and lacks about %.0f more", estimates.size(),
                       missing)};
    estimates.find_shown(statement, table);
    if (const Refusal refusal = check(whole, estimates)) return refusal;
    if (replicated_rows(plan_, estimates) >
        std::max(kNegligibleRows, exact_cost(statement) / kReplicatedRowCost / 2))
      return {Refusal::kExactIsCheaper,
              "the exact plan is cheaper than to bound the expressions of so many groups"};
    const DerivedError derived = worst_derived_error(plan_, statement, estimates, table);
    attempt_.error = std::max(attempt_.error, derived.error);
    return derived.error <= max_error ? Refusal{} : too_large(whole, derived.error, derived.name);
  }

  Refusal too_large(const Preview& preview, double error, const char* name) const {
    if (!std::isfinite(error))
      return {Refusal::kErrorTooLarge,
              psprintf(
                  "%s has no bound, since it is 0, NULL or not finite, or its error leaves it open",
                  name)};
    return {
        Refusal::kErrorTooLarge,
        psprintf("the error of %s is %.1f%% with the %u sample rows that were read%s", name,
                 100 * error, attempt_.rows_read, advice(preview.growth_for(error, max_error)))};
  }

  // It errs on the large side, and has two digits.
  const char* advice(double growth) const {
    const double size = 1.2 * std::max(growth, 1.0) * sample_.stats.sample_rows;
    if (size >= sample_.join_size()) return "; it would take about the whole join";
    const double unit = std::pow(10, std::floor(std::log10(size)) - 1);
    return psprintf("; a sample_size of about %.0f would do", std::ceil(size / unit) * unit);
  }

  const EstimatePlan& plan_;
  const PinnedSample& sample_;
  EstimateStats& attempt_;
  Aggregator groups_;
  int64 shown_ = 0;
};

}  // namespace

double stated_error = 0;

Refusal estimate(const EstimatePlan& plan, const EState& statement, Tuplestorestate* answer,
                 EstimateStats& attempt) {
  // A unit of the planner's cost takes about 3 microseconds, and catching up may take a tenth of
  // that.
  constexpr double kMsForACostUnit = 3e-4;
  if (const Refusal refusal = check_sample(plan, statement)) return refusal;
  build_alternatives(plan);
  if (const Refusal refusal = check_cost(plan, statement)) return refusal;
  void* user = nullptr;
  const PinnedSample* pin = try_pin_sample(plan.view, exact_cost(statement) * kMsForACostUnit,
                                           &user, CurrentMemoryContext);
  if (pin == nullptr) return {Refusal::kNotReady, "the sample is not ready"};
  const PinnedSample sample = *pin;
  if (!is_lossless(*sample.definition, sample.stats, plan.lossless_aliases))
    return {Refusal::kOrphans,
            "the sample's inner join may have lost rows, in spite of its foreign key"};
  if (sample.weight() > 1 && sample.stats.sample_rows < enough_rows(max_error))
    return {Refusal::kTooFewRows,
            psprintf("the sample is smaller than the %.0f rows that an answer must rest on",
                     enough_rows(max_error))};
  Pass pass(plan, sample, attempt);
  Refusal refusal{};
  with_executor(plan.rows, statement, 0, None_Receiver, nullptr,
                [&](const QueryDesc* rows) { refusal = pass.read(rows); });
  return refusal ? refusal : pass.answer(statement, answer);
}

Refusal describe_evaluation(const EstimatePlan& plan, const EState& statement,
                            ExplainedExprs& evaluation) {
  if (const Refusal refusal = lock_sample(plan)) return refusal;
  with_executor(plan.rows, statement, EXEC_FLAG_EXPLAIN_ONLY, None_Receiver, nullptr,
                [&](const QueryDesc* rows) {
                  const VectorScan* scan = vector_scan_for(rows, open_definition(plan.view));
                  if (scan == nullptr) {
                    const bool has_more = !VectorScan::fits(*plan.rows);
                    evaluation.row_by_row = lappend(
                        NIL, pstrdup(has_more ? "all, for a lookup or a sublink"
                                              : "all, for a computed column of the sample"));
                    return;
                  }
                  List* names = select_rtable_names_for_explain(
                      plan.rows->rtable, bms_add_range(nullptr, 1, list_length(plan.rows->rtable)));
                  List* context = set_deparse_context_plan(
                      deparse_context_for_plan_tree(plan.rows, names), plan.rows->planTree, NIL);
                  const auto texts = [&](const List* expressions) {
                    List* written = NIL;
                    for (Node* expression : each<Node*>(list_concat_unique(NIL, expressions)))
                      written =
                          lappend(written, deparse_expression(expression, context, false, false));
                    return written;
                  };
                  evaluation = {texts(scan->vectorised()), texts(scan->row_by_row())};
                });
  return {};
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_error) { PG_RETURN_FLOAT8(rsjoin::stated_error); }

#include "pg/approx/passes.h"

#include "pg/approx/agg_query.h"
#include "pg/approx/approx.h"
#include "pg/approx/foreign_keys.h"
#include "pg/approx/group_estimates.h"
#include "pg/approx/planner_compat.h"
#include "pg/approx/usability.h"
#include "pg/capture/change_buffer.h"
#include "pg/lifecycle/no_wait.h"
#include "pg/read/pinned_sample.h"
#include "pg/read/sample_reader.h"
#include "pg/scan/custom_scan.h"
#include "pg/state/sample_status.h"

extern "C" {
#include "executor/tstoreReceiver.h"
#include "utils/plancache.h"
#include "utils/queryenvironment.h"
}

namespace rsjoin {
namespace {

// The hooks are left out, since to other extensions this is all one statement. `prepare` gets the
// executor before it runs.
template <class Prepare>
void execute(PlannedStmt* plan, const EState& statement, QueryEnvironment* tables,
             Tuplestorestate* output, Prepare prepare) {
  DestReceiver* receiver = CreateDestReceiver(DestTuplestore);
  SetTuplestoreDestReceiverParams(receiver, output, CurrentMemoryContext, false, nullptr, nullptr);
  QueryDesc* query =
      CreateQueryDesc(plan, statement.es_sourceText, statement.es_snapshot, InvalidSnapshot,
                      receiver, statement.es_param_list_info, tables, 0);
  standard_ExecutorStart(query, 0);
  prepare(query->planstate);
  compat::run_to_end(query);
  standard_ExecutorFinish(query);
  standard_ExecutorEnd(query);
  FreeQueryDesc(query);
}

void run_over_groups(PlannedStmt* plan, const EState& statement, const GroupEstimates& estimates,
                     Tuplestorestate* output) {
  QueryEnvironment* tables = create_queryEnv();
  EphemeralNamedRelationData groups{
      {pstrdup(kGroupsName), InvalidOid, estimates.columns(), ENR_NAMED_TUPLESTORE, 0},
      estimates.groups()};
  register_ENR(tables, &groups);
  execute(plan, statement, tables, output, [](PlanState* /*top*/) {});
}

// A second scan would be one that the statement itself names, in a sublink.
void limit_to_prefix(PlanState* top, Oid view, uint32 length) {
  struct Search {
    Oid view;
    List* scans;

    static bool visit(PlanState* node, void* context) {
      Search& search = *static_cast<Search*>(context);
      if (sample_read_by(node) == search.view) search.scans = lappend(search.scans, node);
      return planstate_tree_walker(node, compat::tree_callback(visit), context);
    }
  } search{view, NIL};
  Search::visit(top, &search);
  if (list_length(search.scans) != 1 ||
      !limit_sample_scan(static_cast<PlanState*>(linitial(search.scans)), 0, length))
    elog(ERROR, "the query selects no row, or reads the sample itself");
}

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

Refusal check_sample(const EstimatePlan& plan, const EState& statement) {
  for (const PlannedStmt* part : {plan.groups, plan.rest})
    for (const RangeTblEntry* entry : each<RangeTblEntry*>(part->rtable))
      if (const Refusal refusal = OidIsValid(entry->relid) ? lock_if_free(entry->relid) : Refusal{})
        return refusal;
  const Definition& sample = open_definition(plan.view);
  if (sample.layout != plan.layout)
    return {Refusal::kNotReady, "the sample has changed since the query was planned"};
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

// The planner's costs are rough, and it does not know how little a scan of a sample pays for a row
// that it turns away. So only a clear case counts. `rows` are those of all passes, with the next.
Refusal check_cost(const EstimatePlan& plan, const EState& statement, const rs_stats& stats,
                   double rows) {
  constexpr double kNegligible = 500;
  constexpr double kMargin = 4;
  constexpr double kDearestRow = 20;  // in cpu_tuple_cost
  const double exact = exact_cost(statement);
  const double whole = plan.groups->planTree->total_cost;
  const double passes = whole * rows / stats.sample_size;
  // Lookups and sublinks may read whole tables, however short the prefix is.
  const double others = whole - kDearestRow * cpu_tuple_cost * stats.sample_size;
  if (!plan.is_generic && (passes > std::max(kMargin * exact, kNegligible) ||
                           (stats.threshold < 1 && others > std::max(exact, kNegligible))))
    return {Refusal::kExactIsCheaper, "the exact plan is cheaper"};
  return {};
}

// A chart is as tall as the largest value that it shows, which is known only once the groups are
// scaled.
Accuracy judge_as_shown(const EstimatePlan& plan, const EState& statement,
                        GroupEstimates& estimates) {
  Tuplestorestate* numbers = tuplestore_begin_heap(false, false, work_mem);
  run_over_groups(plan.visible, statement, estimates, numbers);
  estimates.hide_all_but(numbers);
  tuplestore_end(numbers);
  return estimates.judge();
}

Refusal read_enough(const EstimatePlan& plan, const EState& statement, const rs_stats& stats,
                    GroupEstimates& estimates, PassCounts& attempt) {
  const bool is_whole = stats.threshold == 1;
  Prefixes prefixes(stats.sample_rows, stats.threshold, max_error);
  if (!is_whole && stats.sample_rows < prefixes.enough_rows())
    return {Refusal::kTooFewRows,
            psprintf("the sample is smaller than the %.0f rows that an answer must rest on",
                     prefixes.enough_rows())};
  for (double rows = 0;;) {
    if (const Refusal refusal = check_cost(plan, statement, stats, rows += prefixes.length()))
      return refusal;
    attempt = {attempt.passes + 1, prefixes.length(), 0};
    execute(plan.groups, statement, nullptr, estimates.reset(), [&](PlanState* top) {
      if (!is_whole) limit_to_prefix(top, plan.view, prefixes.length());
    });
    if (is_whole) return {};
    estimates.read(prefixes.threshold());
    Accuracy accuracy = estimates.judge();
    if (prefixes.is_good(accuracy, estimates.selected_rows())) {
      estimates.scale();
      if (error_scale == kByColumn && plan.visible != nullptr)
        accuracy = judge_as_shown(plan, statement, estimates);
    }
    attempt.error = accuracy.error;
    if (prefixes.is_good(accuracy, estimates.selected_rows())) return {};
    if (prefixes.grow(accuracy, estimates.selected_rows())) continue;
    // The reasons speak of the whole sample, so that they tell how much larger it would have to be.
    const double selected = estimates.selected_rows() * stats.sample_rows / prefixes.length();
    if (selected < prefixes.enough_rows())
      return {Refusal::kTooFewRows,
              psprintf(
                  "the query selects about %.0f of %u sample rows, and an answer must rest on %.0f",
                  selected, stats.sample_rows, prefixes.enough_rows())};
    return {Refusal::kErrorTooLarge,
            std::isfinite(accuracy.error)
                ? psprintf("the worst error is at least %.1f%% with all %u sample rows",
                           100 * prefixes.least_error(accuracy), stats.sample_rows)
                : "a value is 0, NULL or not finite, so its error has no bound"};
  }
}

}  // namespace

Refusal estimate(const EstimatePlan& plan, const EState& statement, Tuplestorestate* answer,
                 PassCounts& attempt) {
  // A unit of the planner's cost takes about 3 microseconds, and catching up may take a tenth of
  // that.
  constexpr double kMsForACostUnit = 3e-4;
  if (const Refusal refusal = check_sample(plan, statement)) return refusal;
  build_alternatives(plan);
  void* user = nullptr;
  const PinnedSample* pin = try_pin_sample(plan.view, exact_cost(statement) * kMsForACostUnit,
                                           &user, CurrentMemoryContext);
  if (pin == nullptr) return {Refusal::kNotReady, "the sample is not ready"};
  const rs_stats stats = pin->stats;
  if (!is_lossless(*pin->definition, stats, plan.lossless_aliases))
    return {Refusal::kOrphans,
            "the sample's inner join may have lost rows, in spite of its foreign key"};
  GroupEstimates estimates(plan);
  Refusal refusal = read_enough(plan, statement, stats, estimates, attempt);
  if (!refusal) run_over_groups(plan.rest, statement, estimates, answer);
  if (estimates.groups() != nullptr) tuplestore_end(estimates.groups());
  // The query may ask for just the rare groups, by their keys or their size.
  if (!refusal && stats.threshold < 1 && plan.first_measure > 0 &&
      tuplestore_tuple_count(answer) == 0)
    refusal = {Refusal::kTooFewRows, "the query shows none of the groups that the sample has"};
  return refusal;
}

}  // namespace rsjoin

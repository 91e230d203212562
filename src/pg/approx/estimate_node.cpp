// The estimate is made in a hook, just before the plan first runs. Only then is it known where the
// rows go, and a parallel plan has not yet forbidden subtransactions and new snapshots.
#include "pg/approx/estimate_node.h"

#include "pg/approx/approx.h"
#include "pg/approx/passes.h"
#include "pg/state/sample_status.h"
#include "pg/support/subxact.h"

extern "C" {
#include "access/relation.h"
#include "executor/instrument.h"
#include "executor/spi.h"
#include "nodes/extensible.h"
}

namespace rsjoin {
namespace {

constexpr const char* kName = "Estimate";

struct EstimateState {
  CustomScanState base;
  EstimatePlan plan;
  int flags;
  List* tables;  // open, in the place of the exact plan's scans

  bool is_decided;
  Tuplestorestate* rows;  // null if the exact plan runs
  TupleTableSlot* slot;
  PassCounts attempt;
  const char* reason;  // why it does
};

EstimateState& answer_of(void* state) { return *static_cast<EstimateState*>(state); }

PlanState* exact_plan(EstimateState& answer) {
  PlanState& node = answer.base.ss.ps;
  if (node.lefttree == nullptr)
    node.lefttree = ExecInitNode(node.plan->lefttree, node.state, answer.flags);
  return node.lefttree;
}

// To start the exact plan can take longer than the whole estimate, since a costly one is compiled.
// So it waits until it is needed. The open tables keep this session from altering them meanwhile,
// as it could between DECLARE and FETCH.
void begin(CustomScanState* state, EState* executor, int flags) {
  EstimateState& answer = answer_of(state);
  answer.plan = EstimatePlan::unpack(castNode(CustomScan, state->ss.ps.plan)->custom_private);
  answer.flags = flags;
  if ((flags & EXEC_FLAG_EXPLAIN_ONLY) != 0 || executor->es_instrument != 0) {
    exact_plan(answer);
    return;
  }
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(executor->es_range_table))
    if (entry->rtekind == RTE_RELATION)
      answer.tables = lappend(answer.tables, relation_open(entry->relid, NoLock));
}

TupleTableSlot* next_row(CustomScanState* state) {
  EstimateState& answer = answer_of(state);
  TupleTableSlot* row = answer.slot;
  if (answer.rows == nullptr)
    row = ExecProcNode(exact_plan(answer));
  else
    tuplestore_gettupleslot(answer.rows, ScanDirectionIsForward(state->ss.ps.state->es_direction),
                            false, row);
  TupleTableSlot* result = ExecClearTuple(state->ss.ss_ScanTupleSlot);
  if (TupIsNull(row)) return result;
  const int width = result->tts_tupleDescriptor->natts;
  slot_getsomeattrs(row, width);
  std::copy_n(row->tts_values, width, result->tts_values);
  std::copy_n(row->tts_isnull, width, result->tts_isnull);
  return ExecStoreVirtualTuple(result);
}

void rescan(CustomScanState* state) {
  if (answer_of(state).rows != nullptr) tuplestore_rescan(answer_of(state).rows);
  if (outerPlanState(state) != nullptr) ExecReScan(outerPlanState(state));
}

void end(CustomScanState* state) {
  const EstimateState& answer = answer_of(state);
  if (answer.rows != nullptr) tuplestore_end(answer.rows);
  ExecEndNode(outerPlanState(state));
  for (Relation table : each<Relation>(answer.tables)) relation_close(table, NoLock);
}

void explain(CustomScanState* state, List* /*ancestors*/, ExplainState* output) {
  const EstimateState& answer = answer_of(state);
  ExplainPropertyText("Sample", name_of(answer.plan.view), output);
  if (!answer.is_decided) return;
  ExplainPropertyText("Answer", answer.rows != nullptr ? "estimated" : "exact", output);
  if (answer.rows != nullptr)
    ExplainPropertyFloat("Worst Error", "%", 100 * answer.attempt.error, 1, output);
  else
    ExplainPropertyText("Reason", answer.reason, output);
  if (answer.attempt.passes == 0) return;
  ExplainPropertyInteger("Sample Rows Read", nullptr, answer.attempt.rows_read, output);
  ExplainPropertyInteger("Passes", nullptr, answer.attempt.passes, output);
}

const CustomExecMethods kExecMethods = [] {
  CustomExecMethods methods{};
  methods.CustomName = kName;
  methods.BeginCustomScan = begin;
  methods.ExecCustomScan = next_row;
  methods.ReScanCustomScan = rescan;
  methods.EndCustomScan = end;
  methods.ExplainCustomScan = explain;
  return methods;
}();

Node* make_state(CustomScan* /*plan*/) {
  auto* answer = make<EstimateState>();
  NodeSetTag(answer, T_CustomScanState);
  answer->base.methods = &kExecMethods;
  return as_node(answer);
}

const CustomScanMethods kScanMethods = {kName, make_state};

// Null if the answer is in `rows`.
const char* try_sample(EstimateState& answer, const QueryDesc& statement, Tuplestorestate* rows) {
  MemoryContext scratch =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin estimate", ALLOCSET_DEFAULT_SIZES);
  // A cursor WITH HOLD may first run at COMMIT, into which no subtransaction can be rolled back.
  // The outer one is there to be rolled back into.
  const ErrorData* error = nullptr;
  const ErrorData* outer_error = try_in_subxact([&] {
    error = try_in_subxact([&] {
      in_context(scratch, [&] { estimate(answer.plan, statement, rows, answer.attempt); });
    });
    count_answer(answer.plan.view, error == nullptr);
  });
  MemoryContextDelete(scratch);
  if (error == nullptr) error = outer_error;
  return error != nullptr ? error->message : nullptr;
}

void decide(EstimateState& answer, const QueryDesc& statement) {
  answer.is_decided = true;
  const CommandDest receiver = statement.dest->mydest;
  if (max_error == 0 || !is_clients_own() || receiver == DestIntoRel ||
      receiver == DestTransientRel || receiver == DestCopyOut) {
    answer.reason = "the statement is not a client's own SELECT";
    return;
  }
  Tuplestorestate* rows =
      tuplestore_begin_heap((answer.flags & EXEC_FLAG_BACKWARD) != 0, false, work_mem);
  answer.reason = try_sample(answer, statement, rows);
  const char* sample = name_of(answer.plan.view);
  if (answer.reason != nullptr) {
    tuplestore_end(rows);
    ereport(DEBUG1, errmsg("sample \"%s\" did not answer: %s", sample, answer.reason));
    return;
  }
  answer.rows = rows;
  answer.slot = ExecInitExtraTupleSlot(
      statement.estate, answer.base.ss.ss_ScanTupleSlot->tts_tupleDescriptor, &TTSOpsMinimalTuple);
  ereport(NOTICE, errmsg("estimated from sample \"%s\", with a worst error of %.1f%%", sample,
                         100 * answer.attempt.error));
}

ExecutorRun_hook_type next_run = nullptr;

template <class... Rest>
void on_run(QueryDesc* statement, Rest... rest) {
  PlanState* top = statement->planstate;
  if (IsA(top, CustomScanState) && castNode(CustomScanState, top)->methods == &kExecMethods &&
      !answer_of(top).is_decided) {
    // These are the clocks of EXPLAIN ANALYZE, and of pg_stat_statements and auto_explain.
    const std::array<Instrumentation*, 2> clocks = {top->instrument, statement->totaltime};
    for (Instrumentation* clock : clocks)
      if (clock != nullptr) InstrStartNode(clock);
    in_context(statement->estate->es_query_cxt, [&] { decide(answer_of(top), *statement); });
    for (Instrumentation* clock : clocks)
      if (clock != nullptr) InstrStopNode(clock, 0);
  }
  (next_run != nullptr ? next_run : standard_ExecutorRun)(statement, rest...);
}

}  // namespace

// Every language puts a line about its function into an error's context, and one in C runs its
// statements through SPI. Unlike a count of nested executors, this also holds for a trigger that
// fires at COMMIT, and for the function that first loads the library.
bool is_clients_own() {
  for (const ErrorContextCallback* line = error_context_stack; line != nullptr;
       line = line->previous)
    if (line->callback != ParamsErrorCallback) return false;
  return MyBackendType == B_BACKEND && !IsInParallelMode() &&
         SPI_unregister_relation("") == SPI_ERROR_UNCONNECTED;
}

void add_node(PlannedStmt* exact, const EstimatePlan& estimate) {
  Plan* below = exact->planTree;
  CustomScan* node = makeNode(CustomScan);
  Plan& plan = node->scan.plan;
  node->methods = &kScanMethods;
  node->custom_private = estimate.pack();
  node->flags = ExecSupportsBackwardScan(below) ? CUSTOMPATH_SUPPORT_BACKWARD_SCAN : 0;
  plan.lefttree = below;
  plan.plan_node_id = -1;
  plan.startup_cost = below->startup_cost;
  plan.total_cost = below->total_cost;
  plan.plan_rows = below->plan_rows;
  plan.plan_width = below->plan_width;
  for (TargetEntry* target : each<TargetEntry*>(below->targetlist)) {
    if (target->resjunk) break;
    const auto passed_on = [&](int varno) {
      TargetEntry* copy = flatCopyTargetEntry(target);
      copy->expr = &makeVarFromTargetEntry(varno, target)->xpr;
      return copy;
    };
    node->custom_scan_tlist = lappend(node->custom_scan_tlist, passed_on(OUTER_VAR));
    plan.targetlist = lappend(plan.targetlist, passed_on(INDEX_VAR));
  }
  exact->planTree = &plan;
}

void install_node() {
  RegisterCustomScanMethods(&kScanMethods);
  next_run = std::exchange<ExecutorRun_hook_type, ExecutorRun_hook_type>(ExecutorRun_hook, on_run);
}

}  // namespace rsjoin

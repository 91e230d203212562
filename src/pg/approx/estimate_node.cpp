// The custom scan "Estimate", and the executor's hook that reports and times its runs.
//
// The estimate is made when the executor starts, so it has the sample as it was when a cursor was
// declared. Whether it is used is decided just before the plan first runs, since only then is it
// known where the rows go.
#include "pg/approx/estimate_node.h"

#include "pg/approx/approx.h"
#include "pg/approx/logging.h"
#include "pg/approx/usability.h"
#include "pg/support/packed.h"

extern "C" {
#include "executor/instrument.h"
#include "executor/spi.h"
#include "nodes/extensible.h"
}

namespace rsjoin {
namespace {

constexpr const char* kName = "Estimate";

struct EstimateState {
  CustomScanState base;
  StatementReport report;
  Tuplestorestate* rows;  // null if the exact plan runs
  Refusal refusal;        // why it does
  TupleTableSlot* slot;
  instr_time duration;  // of the estimate
  bool has_run;
};

EstimateState& answer_of(void* state) { return *static_cast<EstimateState*>(state); }

const Refusal kNotClientsOwn = {Refusal::kNotClientsSelect,
                                "the statement is not a client's own SELECT"};

void give_up(EstimateState& answer, Refusal refusal) {
  answer.report.withdraw(answer.refusal = refusal);
  if (answer.rows != nullptr) tuplestore_end(std::exchange(answer.rows, nullptr));
}

void try_estimate(EstimateState& answer, EState* executor, int flags) {
  if (max_error == 0 || !is_clients_own()) return give_up(answer, kNotClientsOwn);
  instr_time start;
  INSTR_TIME_SET_CURRENT(start);
  answer.rows = tuplestore_begin_heap((flags & EXEC_FLAG_BACKWARD) != 0, false, work_mem);
  answer.slot = ExecInitExtraTupleSlot(
      executor, answer.base.ss.ss_ScanTupleSlot->tts_tupleDescriptor, &TTSOpsMinimalTuple);
  MemoryContext scratch =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin estimate", ALLOCSET_DEFAULT_SIZES);
  const Refusal refusal = try_aside([&] {
    Refusal result{};
    in_context(scratch, [&] {
      StatementReport& report = answer.report;
      result = run_stages(report.stages, *executor, answer.rows, report.reports, report.error);
    });
    return result;
  });
  stated_error = 0;
  if (refusal) give_up(answer, {refusal.code, pstrdup(discreet(refusal, *executor).message)});
  MemoryContextDelete(scratch);
  INSTR_TIME_SET_CURRENT(answer.duration);
  INSTR_TIME_SUBTRACT(answer.duration, start);
}

// The exact plan is started even beside an estimate. That checks the privileges on its functions,
// and opens its tables and indexes, which keeps them from being altered between DECLARE and FETCH.
// But it is not compiled then, which can take longer than the whole estimate.
void begin(CustomScanState* state, EState* executor, int flags) {
  EstimateState& answer = answer_of(state);
  PlanState& node = state->ss.ps;
  List* stages = NIL;
  for (const List* packed : each<List*>(castNode(CustomScan, node.plan)->custom_private))
    stages = lappend(stages, &(*make<Stage>() = unpack<Stage>(packed)));
  answer.report = {stages, make<StageReport>(list_length(stages)), 0};
  if ((flags & EXEC_FLAG_EXPLAIN_ONLY) == 0) try_estimate(answer, executor, flags);
  if (answer.rows != nullptr) executor->es_jit_flags = 0;
  node.lefttree = ExecInitNode(node.plan->lefttree, executor, flags);
}

TupleTableSlot* next_row(CustomScanState* state) {
  EstimateState& answer = answer_of(state);
  TupleTableSlot* row = answer.slot;
  if (answer.rows == nullptr)
    row = ExecProcNode(outerPlanState(state));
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
  ExecReScan(outerPlanState(state));
}

void end(CustomScanState* state) {
  const EstimateState& answer = answer_of(state);
  if (answer.rows != nullptr) tuplestore_end(answer.rows);
  ExecEndNode(outerPlanState(state));
}

void explain(CustomScanState* state, List* /*ancestors*/, ExplainState* output) {
  const EstimateState& answer = answer_of(state);
  answer.report.explain(*state->ss.ps.state, answer.has_run, output);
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

// Tells the client and the counters. A cursor WITH HOLD may first run at COMMIT, so this cannot
// fail.
void announce(EstimateState& answer, const QueryDesc& statement) {
  if (max_error == 0 || !goes_to_client(statement)) give_up(answer, kNotClientsOwn);
  if (answer.refusal.code != Refusal::kNotClientsSelect) answer.report.announce();
}

ExecutorRun_hook_type next_run = nullptr;

template <class... Rest>
void on_run(QueryDesc* statement, Rest... rest) {
  PlanState* top = statement->planstate;
  const bool has_node =
      IsA(top, CustomScanState) && castNode(CustomScanState, top)->methods == &kExecMethods;
  if (has_node && !std::exchange(answer_of(top).has_run, true)) {
    announce(answer_of(top), *statement);
    // The clocks of EXPLAIN ANALYZE, pg_stat_statements and auto_explain leave out the executor's
    // start.
    for (Instrumentation* clock : {top->instrument, statement->totaltime})
      if (clock != nullptr && clock->need_timer)
        INSTR_TIME_ADD(clock->counter, answer_of(top).duration);
  }
  const auto run = next_run != nullptr ? next_run : standard_ExecutorRun;
  if (max_error == 0 || statement->operation != CMD_SELECT || statement->already_executed)
    return run(statement, rest...);

  instr_time start, duration;
  INSTR_TIME_SET_CURRENT(start);
  run(statement, rest...);
  INSTR_TIME_SET_CURRENT(duration);
  INSTR_TIME_SUBTRACT(duration, start);
  if (has_node) INSTR_TIME_ADD(duration, answer_of(top).duration);
  note_run(*statement, has_node ? &answer_of(top).report : nullptr,
           INSTR_TIME_GET_DOUBLE(duration));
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

bool goes_to_client(const QueryDesc& statement) {
  const CommandDest receiver = statement.dest->mydest;
  return is_clients_own() && receiver != DestIntoRel && receiver != DestTransientRel &&
         receiver != DestCopyOut;
}

void add_node(PlannedStmt* exact, const List* stages) {
  Plan* below = exact->planTree;
  CustomScan* node = makeNode(CustomScan);
  Plan& plan = node->scan.plan;
  node->methods = &kScanMethods;
  for (Stage* stage : each<Stage*>(stages)) {
    stage->agg = nullptr;
    node->custom_private = lappend(node->custom_private, pack(*stage));
  }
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

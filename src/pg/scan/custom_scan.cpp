// A function scan would compute every column of every row, and write them to a tuple store before
// the first is used. This scan takes its place for rsjoin_rows.
#include "pg/scan/custom_scan.h"

#include <new>
#include <numeric>

#include "pg/image/batch_cursor.h"
#include "pg/read/pinned_sample.h"
#include "pg/read/projection.h"
#include "pg/scan/vector_quals.h"
#include "pg/state/sample_status.h"

extern "C" {
#include "nodes/extensible.h"
#include "nodes/supportnodes.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/ruleutils.h"
}

namespace rsjoin {
namespace {

constexpr const char* kName = "Sample";

struct RsjoinScanState {
  CustomScanState base;
  CallBinding binding;
  const List* columns;  // the view's numbers of those in the scan's slot
  bool has_outliers;    // the slot has kOutlierColumn after those
  int entity;           // whose rows it reads instead of the sample's, or -1
  // As in any view, a row that a condition turns away has no other columns computed: they might
  // raise an error that quotes it. So each condition is preceded by the columns that it is first to
  // need.
  List* conditions;
  List* needs;         // for each condition, how many of `columns` it takes
  List *early, *late;  // the plan's conditions that are tested on batches, and on formed rows

  void* pin_user;
  Projection* projection;  // null until the first row
  VectorQuals* vector_quals;
  BatchCursor cursor;

  const uint16 *next, *last;  // the rows of the current batch that have yet to be formed
};

// What the plan's private list holds.
enum Private : uint8 { kCall, kColumns, kNeeds, kEntity };

template <class T>
T* private_part(const List* parts, Private part) {
  return static_cast<T*>(list_nth(parts, part));
}

void begin(CustomScanState* state, EState* executor, int /*flags*/) {
  auto& scan = *reinterpret_cast<RsjoinScanState*>(state);
  const auto* plan = reinterpret_cast<CustomScan*>(state->ss.ps.plan);

  scan.binding = binding_of(private_part<FuncExpr>(plan->custom_private, kCall));
  scan.columns = private_part<List>(plan->custom_private, kColumns);
  scan.has_outliers = list_length(plan->custom_scan_tlist) > list_length(scan.columns);
  scan.entity = intVal(list_nth(plan->custom_private, kEntity));
  check_scan(scan.binding, scan.columns, executor);
  if (plan->custom_exprs == NIL) return;
  const Definition& definition = definition_of(scan.binding.view);
  scan.vector_quals =
      new (make<VectorQuals>()) VectorQuals(scan_outputs(&state->ss.ps, definition), state->ss);
  const List* needs = private_part<List>(plan->custom_private, kNeeds);
  for (int i = 0; i < list_length(plan->custom_exprs); i++) {
    auto* condition = static_cast<Node*>(list_nth(plan->custom_exprs, i));
    const VectorQuals::Verdict verdict = scan.vector_quals->offer(condition);
    if (verdict != VectorQuals::kRefused) scan.early = lappend(scan.early, condition);
    if (verdict == VectorQuals::kTaken) continue;
    scan.late = lappend(scan.late, condition);
    scan.conditions =
        lappend(scan.conditions, ExecInitQual(lappend(NIL, condition), &state->ss.ps));
    scan.needs = lappend_int(scan.needs, list_nth_int(needs, i));
  }
}

void start(RsjoinScanState& scan) {
  PlanState& state = scan.base.ss.ps;
  MemoryContext context = state.state->es_query_cxt;
  const PinnedSample& pin = pin_sample(scan.binding.view, ReadKind::kRows, &scan.pin_user, context);
  in_context(context, [&] {
    scan.cursor = cursor_for(&state, pin);
    List* outputs = scan_outputs(&state, *pin.definition);
    if (scan.vector_quals != nullptr) scan.vector_quals->bind(*pin.definition, outputs);
    scan.projection =
        new (make<Projection>()) Projection(*pin.definition, outputs, scan.cursor.image());
  });
}

// A scan that skips most rows would spend its time waiting for memory.
void prefetch(const RsjoinScanState& scan, uint32 rows_left) {
  if (const ColumnBatch* later = scan.cursor.ahead(1)) {
    for (int offset = 0; offset < 256; offset += 64) __builtin_prefetch(later->at<char>(offset));
    scan.vector_quals->prefetch(*scan.cursor.ahead(0));
  }
  if (rows_left < kBatchRows / 8) scan.projection->prefetch(scan.next, rows_left);
}

// Moves on to the next batch that has a row left. False at the end.
bool turn_batch(RsjoinScanState& scan) {
  static const auto kAllRows = [] {
    std::array<uint16, kBatchRows> rows{};
    std::iota(rows.begin(), rows.end(), 0);
    return rows;
  }();
  if (scan.projection == nullptr) start(scan);
  while (scan.next == scan.last) {
    uint32 count = 0;
    const ColumnBatch* batch = scan.cursor.next(&count);
    if (batch == nullptr) return false;
    CHECK_FOR_INTERRUPTS();
    scan.projection->turn_to(*batch);
    uint32 left = count;
    scan.next = scan.early != NIL ? scan.vector_quals->filter(scan.cursor.image(), *batch, &left)
                                  : kAllRows.data();
    InstrCountFiltered2(&scan.base.ss.ps, count - left);
    scan.next = scan.cursor.keep_own(scan.next, &left);
    scan.last = scan.next + left;
    if (scan.early != NIL) prefetch(scan, left);
  }
  return true;
}

bool passes(RsjoinScanState& scan, TupleTableSlot* slot) {
  ExprContext* context = scan.base.ss.ps.ps_ExprContext;
  int done = 0;
  for (int i = 0; i < list_length(scan.conditions); i++) {
    const int needed = list_nth_int(scan.needs, i);
    scan.projection->compute(std::exchange(done, needed), needed, slot->tts_values,
                             slot->tts_isnull);
    if (!ExecQual(static_cast<ExprState*>(list_nth(scan.conditions, i)), context)) return false;
  }
  scan.projection->compute(done, list_length(scan.columns), slot->tts_values, slot->tts_isnull);
  if (scan.has_outliers) {
    slot->tts_values[list_length(scan.columns)] = BoolGetDatum(scan.cursor.is_at_outliers());
    slot->tts_isnull[list_length(scan.columns)] = false;
  }
  return true;
}

TupleTableSlot* next_row(CustomScanState* state) {
  auto& scan = *reinterpret_cast<RsjoinScanState*>(state);
  PlanState& node = state->ss.ps;
  TupleTableSlot* slot = node.ps_ExprContext->ecxt_scantuple = state->ss.ss_ScanTupleSlot;
  while (scan.next != scan.last || turn_batch(scan)) {
    CHECK_FOR_INTERRUPTS();
    ResetExprContext(node.ps_ExprContext);
    ExecStoreVirtualTuple(ExecClearTuple(slot));
    scan.projection->move_to(*scan.next++);
    if (passes(scan, slot))
      return node.ps_ProjInfo != nullptr ? ExecProject(node.ps_ProjInfo) : slot;
    InstrCountFiltered1(&node, 1);
  }
  return nullptr;
}

void explain(CustomScanState* state, List* ancestors, ExplainState* output) {
  const auto& scan = *reinterpret_cast<RsjoinScanState*>(state);
  const Instrumentation* counts = state->ss.ps.instrument;
  const auto show = [&](const char* label, List* conditions, double Instrumentation::*removed) {
    if (conditions == NIL) return;
    List* names = set_deparse_context_plan(output->deparse_cxt, state->ss.ps.plan, ancestors);
    ExplainPropertyText(
        label,
        deparse_expression(as_node(make_ands_explicit(conditions)), names, output->verbose, false),
        output);
    if (output->analyze && counts != nullptr && counts->nloops > 0)
      ExplainPropertyFloat(psprintf("Rows Removed by %s", label), nullptr,
                           counts->*removed / counts->nloops, 0, output);
  };
  show("Early Filter", scan.early, &Instrumentation::nfiltered2);
  show("Filter", scan.late, &Instrumentation::nfiltered1);
}

const CustomExecMethods kExecMethods = [] {
  CustomExecMethods methods{};
  methods.CustomName = kName;
  methods.BeginCustomScan = begin;
  methods.ExecCustomScan = next_row;
  methods.ExplainCustomScan = explain;
  methods.EndCustomScan = [](CustomScanState* /*state*/) {};
  methods.ReScanCustomScan = [](CustomScanState* state) {
    auto& scan = *reinterpret_cast<RsjoinScanState*>(state);
    scan.cursor.rewind();
    scan.next = scan.last;
    if (scan.vector_quals != nullptr) scan.vector_quals->forget_values();
  };
  return methods;
}();

const CustomScanMethods kScanMethods = {kName, [](CustomScan* /*plan*/) {
                                          auto* scan = make<RsjoinScanState>();
                                          NodeSetTag(scan, T_CustomScanState);
                                          scan->base.methods = &kExecMethods;
                                          return as_node(scan);
                                        }};

// Adds the relation's columns that an expression uses.
List* add_columns(List* columns, Node* expression, const RelOptInfo* relation) {
  for (Var* var : each<Var*>(pull_var_clause(expression, PVC_RECURSE_PLACEHOLDERS)))
    if (static_cast<Index>(var->varno) == relation->relid)
      columns = list_append_unique(columns, var);
  return columns;
}

// The number of the call's kOutlierColumn, or 0.
int outlier_column(const RangeTblEntry& entry) {
  const List* names = linitial_node(RangeTblFunction, entry.functions)->funccolnames;
  return names != NIL && strcmp(strVal(llast(names)), kOutlierColumn) == 0 ? list_length(names) : 0;
}

Plan* plan_scan(PlannerInfo* root, RelOptInfo* relation, CustomPath* path, List* targets,
                List* clauses, List* /*children*/) {
  CustomScan* plan = makeNode(CustomScan);
  plan->methods = &kScanMethods;
  plan->flags = path->flags;
  plan->scan.plan.targetlist = targets;
  plan->custom_exprs = extract_actual_clauses(clauses, false);
  List* vars = NIL;
  List* needs = NIL;
  for (Node* condition : each<Node*>(plan->custom_exprs))
    needs = lappend_int(needs, list_length(vars = add_columns(vars, condition, relation)));
  vars = add_columns(vars, static_cast<Node*>(lsecond(path->custom_private)), relation);
  List* columns = NIL;
  const auto add_target = [&](Var* var) {
    const auto number = static_cast<AttrNumber>(list_length(plan->custom_scan_tlist) + 1);
    plan->custom_scan_tlist =
        lappend(plan->custom_scan_tlist, makeTargetEntry(&var->xpr, number, nullptr, false));
  };
  const int last = outlier_column(*planner_rt_fetch(relation->relid, root));
  for (Var* var : each<Var*>(vars)) {
    if (var->varattno == last) continue;
    columns = lappend_int(columns, var->varattno);
    add_target(var);
  }
  for (Var* var : each<Var*>(vars))
    if (var->varattno == last) add_target(var);
  const List* modifiers =
      linitial_node(RangeTblFunction, planner_rt_fetch(relation->relid, root)->functions)
          ->funccoltypmods;
  plan->custom_private =
      lappend(lappend(lappend(lappend(NIL, linitial(path->custom_private)), columns), needs),
              makeInteger(last != 0 ? llast_int(modifiers) : -1));
  return &plan->scan.plan;
}

const CustomPathMethods kPathMethods = {kName, plan_scan, nullptr};

// The call, if the entry is a plain one of rsjoin_rows.
FuncExpr* call_in(const RangeTblEntry& entry) {
  if (entry.rtekind != RTE_FUNCTION || entry.funcordinality || list_length(entry.functions) != 1)
    return nullptr;
  Node* call = linitial_node(RangeTblFunction, entry.functions)->funcexpr;
  return is_funcclause(call) && is_our_function(castNode(FuncExpr, call)->funcid, "rsjoin_rows")
             ? castNode(FuncExpr, call)
             : nullptr;
}

set_rel_pathlist_hook_type next_hook = nullptr;

void add_scan_path(PlannerInfo* root, RelOptInfo* relation, Index index, RangeTblEntry* entry) {
  if (next_hook != nullptr) next_hook(root, relation, index, entry);
  // Row locks, lateral references and whole rows are left to the function scan.
  FuncExpr* call = call_in(*entry);
  if (call == nullptr || !OidIsValid(binding_of(call).view) || root->rowMarks != NIL ||
      !bms_is_empty(relation->lateral_relids) || IS_DUMMY_REL(relation))
    return;
  List* used = list_concat_copy(relation->reltarget->exprs,
                                extract_actual_clauses(relation->baserestrictinfo, false));
  for (const Var* var : each<Var*>(add_columns(NIL, as_node(used), relation)))
    if (var->varattno <= 0) return;

  CustomPath* path = makeNode(CustomPath);
  path->methods = &kPathMethods;
  path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
  path->custom_private = lappend(lappend(NIL, call), used);
  path->path.pathtype = T_CustomScan;
  path->path.parent = relation;
  path->path.pathtarget = relation->reltarget;
  path->path.rows = relation->rows;
  path->path.total_cost =
      relation->tuples * (cpu_tuple_cost + relation->baserestrictcost.per_tuple);
  relation->pathlist = NIL;
  add_path(relation, &path->path);
}

// Estimates sample_size rows, or the size of a smaller join if the user may see that.
bool estimate_rows(Oid view, double* rows) {
  SampleCall call{};
  if (!read_sample_call(view, &call)) return false;
  const SampleStatus status = sample_status(view, nullptr);
  const bool is_known = status.builds != 0 && status.stats.threshold == 1 && may_see(view);
  *rows =
      std::min<double>(call.sample_size, is_known ? status.stats.sample_rows : call.sample_size);
  return true;
}

// The functions are told apart by their arguments: rsjoin_rows has more than two, and rsjoin_draw
// has two, of which the last is its count. The others have only their sample.
bool estimate_rows(SupportRequestRows& request) {
  if (!is_funcclause(request.node)) return false;
  const FuncExpr* call = castNode(FuncExpr, request.node);
  if (list_length(call->args) > 2) return estimate_rows(binding_of(call).view, &request.rows);
  Node* node = static_cast<Node*>(llast(call->args));
  const Const* last =
      constant(request.root != nullptr ? estimate_expression_value(request.root, node) : node);
  if (last == nullptr || last->constisnull) return false;
  if (list_length(call->args) == 1)
    return estimate_rows(DatumGetObjectId(last->constvalue), &request.rows);
  request.rows = DatumGetInt32(last->constvalue);
  return true;
}

}  // namespace

void install_scan() {
  RegisterCustomScanMethods(&kScanMethods);
  next_hook = std::exchange(set_rel_pathlist_hook, add_scan_path);
}

bool is_sample_scan(const Plan* plan) {
  return IsA(plan, CustomScan) &&
         reinterpret_cast<const CustomScan*>(plan)->methods == &kScanMethods;
}

List* scan_outputs(const PlanState* node, const Definition& definition) {
  Assert(is_sample_scan(node->plan));
  const auto& scan = *reinterpret_cast<const RsjoinScanState*>(node);
  return outputs_for(definition, scan.columns, scan.base.ss.ss_ScanTupleSlot->tts_tupleDescriptor);
}

BatchCursor cursor_for(const PlanState* node, const PinnedSample& pin) {
  Assert(is_sample_scan(node->plan));
  const auto& scan = *reinterpret_cast<const RsjoinScanState*>(node);
  BatchCursor cursor{};
  if (scan.entity < 0) {
    cursor.open(pin.rows, pin.stats.sample_rows, scan.has_outliers ? pin.outliers : OutlierRows{});
    return cursor;
  }
  const EntityRows part = pin.entity_rows(scan.entity);
  if (part.weight == 0) elog(ERROR, "the sample's entities are not there");
  cursor.open(part.rows, part.rows.count, {});
  return cursor;
}

uint32 scan_position(const PlanState* node) {
  Assert(is_sample_scan(node->plan));
  const auto& scan = *reinterpret_cast<const RsjoinScanState*>(node);
  const uint32 position = scan.cursor.position();
  return position - (scan.next != scan.last ? std::min(position, kBatchRows) : 0);
}

Oid sample_read_by(const PlanState* node) {
  if (IsA(node, CustomScanState)) {
    const auto& scan = *reinterpret_cast<const RsjoinScanState*>(node);
    return scan.base.methods == &kExecMethods ? scan.binding.view : InvalidOid;
  }
  if (!IsA(node, FunctionScanState)) return InvalidOid;
  Node* first =
      linitial_node(RangeTblFunction, castNode(FunctionScan, node->plan)->functions)->funcexpr;
  if (!is_funcclause(first)) return InvalidOid;
  const FuncExpr* call = castNode(FuncExpr, first);
  if (is_our_function(call->funcid, "rsjoin_rows")) return binding_of(call).view;
  const Const* sample = is_our_function(call->funcid, "rsjoin_sample") ||
                                is_our_function(call->funcid, "rsjoin_tagged")
                            ? constant(linitial(call->args))
                            : nullptr;
  return sample != nullptr ? DatumGetObjectId(sample->constvalue) : InvalidOid;
}

}  // namespace rsjoin

// The planner calls this before it makes paths, which is what loads the library in time.
RSJOIN_FUNCTION(rsjoin_support) {
  using namespace rsjoin;
  Node* request = reinterpret_cast<Node*>(PG_GETARG_POINTER(0));
  if (IsA(request, SupportRequestSimplify))
    PG_RETURN_POINTER(bind(castNode(SupportRequestSimplify, request)->fcall));
  const bool is_known =
      IsA(request, SupportRequestRows) && estimate_rows(*castNode(SupportRequestRows, request));
  PG_RETURN_POINTER(is_known ? request : nullptr);
}

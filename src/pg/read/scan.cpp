// A function scan would compute every column of every row, and write them to a tuple store before
// the first is used. This scan takes its place for rsjoin_rows.
#include "pg/read/scan.h"

#include <new>

#include "pg/read/pin.h"
#include "pg/read/projection.h"
#include "pg/read/status.h"

extern "C" {
#include "access/sysattr.h"
#include "nodes/extensible.h"
#include "nodes/supportnodes.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
}

namespace rsjoin {
namespace {

constexpr const char* kName = "Sample";

struct SampleScan {
  CustomScanState base;
  void* pin_user;
  Projection* projection;  // null until the first row
  uint32 count, position;
};

// The plan's private list: the view, then the numbers of the columns in the scan's slot.
const List* private_list(const SampleScan& scan) {
  return reinterpret_cast<CustomScan*>(scan.base.ss.ps.plan)->custom_private;
}

void start(SampleScan& scan) {
  MemoryContext context = scan.base.ss.ps.state->es_query_cxt;
  const List* numbers = private_list(scan);
  const Pin& pin = pin_sample(linitial_oid(numbers), Want::kRows, &scan.pin_user, context);
  in_context(context, [&] {
    List* outputs = NIL;
    for (int i = 1; i < list_length(numbers); i++)
      outputs = lappend(outputs, list_nth(pin.definition->outputs,
                                          static_cast<int>(list_nth_oid(numbers, i)) - 1));
    scan.projection = new (make<Projection>()) Projection(*pin.definition, outputs, pin.rows);
  });
  scan.count = pin.stats.sample_rows;
}

TupleTableSlot* next_row(ScanState* state) {
  auto& scan = *reinterpret_cast<SampleScan*>(state);
  if (scan.projection == nullptr) start(scan);
  TupleTableSlot* slot = ExecClearTuple(state->ss_ScanTupleSlot);
  if (scan.position == scan.count) return slot;
  scan.position++;
  scan.projection->next(slot->tts_values, slot->tts_isnull);
  return ExecStoreVirtualTuple(slot);
}

const CustomExecMethods kExecMethods = [] {
  CustomExecMethods methods{};
  methods.CustomName = kName;
  methods.BeginCustomScan = [](CustomScanState* /*state*/, EState* /*executor*/, int /*flags*/) {};
  methods.ExecCustomScan = [](CustomScanState* state) {
    // A scan of no relation is asked to recheck in place of being asked for a row.
    return ExecScan(&state->ss, next_row, [](ScanState* state, TupleTableSlot* /*slot*/) {
      return !TTS_EMPTY(next_row(state));
    });
  };
  methods.EndCustomScan = [](CustomScanState* /*state*/) {};
  methods.ReScanCustomScan = [](CustomScanState* state) {
    auto& scan = *reinterpret_cast<SampleScan*>(state);
    scan.position = 0;
    if (scan.projection != nullptr) scan.projection->rewind();
  };
  return methods;
}();

const CustomScanMethods kScanMethods = {kName, [](CustomScan* /*plan*/) {
                                          auto* scan = make<SampleScan>();
                                          NodeSetTag(scan, T_CustomScanState);
                                          scan->base.methods = &kExecMethods;
                                          return as_node(scan);
                                        }};

Plan* plan_scan(PlannerInfo* /*root*/, RelOptInfo* /*relation*/, CustomPath* path, List* targets,
                List* clauses, List* /*children*/) {
  CustomScan* plan = makeNode(CustomScan);
  plan->methods = &kScanMethods;
  plan->scan.plan.targetlist = targets;
  plan->scan.plan.qual = extract_actual_clauses(clauses, false);
  plan->custom_private = list_copy(static_cast<List*>(linitial(path->custom_private)));
  for (Var* var : each<Var*>(static_cast<List*>(lsecond(path->custom_private)))) {
    plan->custom_private = lappend_oid(plan->custom_private, var->varattno);
    const auto number = static_cast<AttrNumber>(list_length(plan->custom_scan_tlist) + 1);
    plan->custom_scan_tlist =
        lappend(plan->custom_scan_tlist,
                makeTargetEntry(reinterpret_cast<Expr*>(var), number, nullptr, false));
  }
  return &plan->scan.plan;
}

const CustomPathMethods kPathMethods = {kName, plan_scan, nullptr};

// The sample that a plain call of rsjoin_rows reads, or an invalid OID.
Oid sample_of(const RangeTblEntry& entry) {
  if (entry.rtekind != RTE_FUNCTION || entry.funcordinality || list_length(entry.functions) != 1)
    return InvalidOid;
  Node* call = linitial_node(RangeTblFunction, entry.functions)->funcexpr;
  if (!IsA(call, FuncExpr) || !is_our_function(castNode(FuncExpr, call)->funcid, "rsjoin_rows"))
    return InvalidOid;
  return get_typ_typrelid(exprType(call));
}

set_rel_pathlist_hook_type next_hook = nullptr;

void add_scan_path(PlannerInfo* root, RelOptInfo* relation, Index index, RangeTblEntry* entry) {
  if (next_hook != nullptr) next_hook(root, relation, index, entry);
  // Row locks, lateral references and whole rows are left to the function scan.
  const Oid view = sample_of(*entry);
  if (!OidIsValid(view) || root->rowMarks != NIL || root->parse->commandType != CMD_SELECT ||
      !bms_is_empty(relation->lateral_relids) || IS_DUMMY_REL(relation))
    return;
  List* used = list_concat_copy(relation->reltarget->exprs,
                                extract_actual_clauses(relation->baserestrictinfo, false));
  List* columns = NIL;
  for (Var* var : each<Var*>(pull_var_clause(as_node(used), PVC_RECURSE_PLACEHOLDERS))) {
    if (var->varattno <= 0) return;
    columns = list_append_unique(columns, var);
  }

  CustomPath* path = makeNode(CustomPath);
  path->methods = &kPathMethods;
  path->custom_private = lappend(lappend(NIL, lappend_oid(NIL, view)), columns);
  path->path.pathtype = T_CustomScan;
  path->path.parent = relation;
  path->path.pathtarget = relation->reltarget;
  path->path.rows = relation->rows;
  path->path.total_cost =
      relation->tuples * (cpu_tuple_cost + relation->baserestrictcost.per_tuple);
  relation->pathlist = NIL;
  add_path(relation, &path->path);
}

// The sample's rows as of now if it is built, or else its size. Without SELECT, the planner's
// guess.
bool estimate_rows(Oid view, double* rows) {
  SampleCall call{};
  if (!read_sample_call(view, &call) ||
      pg_class_aclcheck(view, GetUserId(), ACL_SELECT) != ACLCHECK_OK)
    return false;
  const Glance glance = glance_at(view, 0);
  const rs_stats& stats = glance.status.stats;
  const bool is_known = glance.status.builds != 0 && stats.threshold == 1;
  *rows = std::min<double>(call.sample_size, is_known ? stats.sample_rows : call.sample_size);
  return true;
}

}  // namespace

void install_scan() {
  RegisterCustomScanMethods(&kScanMethods);
  next_hook = std::exchange(set_rel_pathlist_hook, add_scan_path);
}

}  // namespace rsjoin

// The planner calls this before it makes paths, which is what loads the library in time.
RSJOIN_FUNCTION(rsjoin_support) {
  using namespace rsjoin;
  auto* request = reinterpret_cast<SupportRequestRows*>(PG_GETARG_POINTER(0));
  if (!IsA(request, SupportRequestRows) || !is_funcclause(request->node))
    PG_RETURN_POINTER(nullptr);
  const FuncExpr* call = castNode(FuncExpr, request->node);
  // rsjoin_draw's last argument is its count; that of the others with one argument, their sample.
  Node* last = static_cast<Node*>(llast(call->args));
  if (request->root != nullptr) last = estimate_expression_value(request->root, last);
  const bool is_constant = IsA(last, Const) && !castNode(Const, last)->constisnull;
  bool is_known = is_constant;
  if (list_length(call->args) == 3)
    is_known = estimate_rows(get_typ_typrelid(call->funcresulttype), &request->rows);
  else if (is_constant && list_length(call->args) == 2)
    request->rows = DatumGetInt32(castNode(Const, last)->constvalue);
  else if (is_constant)
    is_known = estimate_rows(DatumGetObjectId(castNode(Const, last)->constvalue), &request->rows);
  PG_RETURN_POINTER(is_known ? request : nullptr);
}

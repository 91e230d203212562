#include "pg/estimate/input_check.h"

#include "pg/scan/custom_scan.h"

namespace rsjoin {
namespace {

// What the scans under an aggregate read.
struct Search {
  const Definition& sample;
  const PlanState* parent;
  Oid other_sample, own_table;
  bool has_unknown;  // another table or a user's function, which may have the sample's rows
};

bool is_sublink(const PlanState* node, const PlanState* parent) {
  for (const SubPlanState* sublink :
       each<SubPlanState*>(list_concat_copy(parent->initPlan, parent->subPlan)))
    if (sublink->planstate == node) return true;
  return false;
}

bool finds_sample(PlanState* node, void* context) {
  Search& search = *static_cast<Search*>(context);
  if (is_sublink(node, search.parent)) return false;
  const Oid view = sample_read_by(node);
  if (view == search.sample.view) return true;
  if (OidIsValid(view)) {
    search.other_sample = view;
  } else if (IsA(node, FunctionScanState)) {
    for (const RangeTblFunction* function :
         each<RangeTblFunction*>(castNode(FunctionScan, node->plan)->functions))
      search.has_unknown |=
          any_function(function->funcexpr, [](Oid id) { return id >= FirstNormalObjectId; });
  } else if (IsA(node, SeqScanState) || IsA(node, IndexScanState) ||
             IsA(node, IndexOnlyScanState) || IsA(node, BitmapHeapScanState) ||
             IsA(node, SampleScanState) || IsA(node, ForeignScanState)) {
    Relation table = reinterpret_cast<ScanState*>(node)->ss_currentRelation;
    if (table != nullptr && list_member_oid(search.sample.leaves, RelationGetRelid(table)))
      search.own_table = RelationGetRelid(table);
    else
      search.has_unknown = true;
  }
  if (IsA(node, CteScanState)) {
    search.parent = node;
    return finds_sample(castNode(CteScanState, node)->cteplanstate, context);
  }
  const PlanState* above = std::exchange(search.parent, node);
  const bool is_found = planstate_tree_walker(node, compat::tree_callback(finds_sample), context);
  search.parent = above;
  return is_found;
}

}  // namespace

void check_input(FunctionCallInfo aggregate, const Definition& sample) {
  if (const Aggref* call = AggGetAggref(aggregate); call != nullptr && call->aggdistinct != NIL)
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("an estimate from a sample cannot use DISTINCT"),
            errdetail("A sample does not tell how many distinct values the join has."),
            errhint("Run the exact query."));
  auto* node = reinterpret_cast<PlanState*>(aggregate->context);
  Search search{sample, node, InvalidOid, InvalidOid, false};
  if (finds_sample(node, &search)) return;
  // The statement may have the sample in a join that the planner has found to be empty.
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(node->state->es_range_table))
    search.has_unknown |= entry->relid == sample.view;
  const Oid stranger = OidIsValid(search.other_sample) ? search.other_sample
                       : search.has_unknown            ? InvalidOid
                                                       : search.own_table;
  if (OidIsValid(stranger))
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("an estimate for sample \"%s\" is given the rows of \"%s\"",
                   name_of(sample.view), name_of(stranger)),
            errhint("Name the same sample in the aggregate and in FROM."));
}

}  // namespace rsjoin

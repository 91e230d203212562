#include "pg/estimate/input.h"

#include "pg/read/scan.h"

namespace rsjoin {
namespace {

struct Search {
  const Definition& sample;
  const PlanState* parent;
  Oid stranger;  // another sample, or one of this one's own tables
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
  if (OidIsValid(view)) search.stranger = view;
  if (IsA(node, SeqScanState) || IsA(node, IndexScanState) || IsA(node, IndexOnlyScanState) ||
      IsA(node, BitmapHeapScanState) || IsA(node, SampleScanState)) {
    const Oid table = RelationGetRelid(reinterpret_cast<ScanState*>(node)->ss_currentRelation);
    if (list_member_oid(search.sample.leaves, table) && !OidIsValid(search.stranger))
      search.stranger = table;
  }
  // What a function returns may be the sample, and the tables only what is joined to it.
  if (!OidIsValid(view) && IsA(node, FunctionScanState)) return true;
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
  Search search{sample, node, InvalidOid};
  if (!finds_sample(node, &search) && OidIsValid(search.stranger))
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("an estimate for sample \"%s\" is given the rows of \"%s\"",
                   name_of(sample.view), name_of(search.stranger)),
            errhint("Name the same sample in the aggregate and in FROM."));
}

}  // namespace rsjoin

// Reads the two rules of a sample's view, from the catalog caches and without a lock.
#include "pg/definition/derive.h"

extern "C" {
#include "catalog/pg_language.h"
#include "catalog/pg_rewrite.h"
#include "rewrite/rewriteSupport.h"
}

namespace rsjoin {

const char* name_of(Oid relation) {
  const char* name = get_rel_name(relation);
  return name != nullptr ? name : psprintf("%u", relation);
}

bool is_our_function(Oid function, const char* symbol) {
  HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
  if (row == nullptr) return false;
  bool is_null = false;
  const bool result =
      form_of<FormData_pg_proc>(row)->prolang == ClanguageId &&
      strcmp(TextDatumGetCString(SysCacheGetAttr(PROCOID, row, Anum_pg_proc_prosrc, &is_null)),
             symbol) == 0;
  ReleaseSysCache(row);
  return result;
}

Query* rule_action(Oid relation, const char* rule, Definition* definition) {
  HeapTuple row = SearchSysCache2(RULERELNAME, ObjectIdGetDatum(relation), CStringGetDatum(rule));
  if (row == nullptr) return nullptr;
  if (definition != nullptr) track_version(*definition, row);
  bool is_null = false;
  const Datum tree = SysCacheGetAttr(RULERELNAME, row, Anum_pg_rewrite_ev_action, &is_null);
  const auto* actions = static_cast<List*>(stringToNode(TextDatumGetCString(tree)));
  ReleaseSysCache(row);
  return list_length(actions) == 1 ? linitial_node(Query, actions) : nullptr;
}

namespace {

// The only item in the FROM clause, if it is of this kind.
RangeTblEntry* only_source(const Query* query, RTEKind kind) {
  if (query == nullptr || query->commandType != CMD_SELECT || query->jointree->quals != nullptr ||
      list_length(query->jointree->fromlist) != 1 ||
      !IsA(linitial(query->jointree->fromlist), RangeTblRef))
    return nullptr;
  RangeTblEntry* entry =
      rt_fetch(linitial_node(RangeTblRef, query->jointree->fromlist)->rtindex, query->rtable);
  return entry->rtekind == kind ? entry : nullptr;
}

const Const* constant(void* argument) {
  Node* node = static_cast<Node*>(argument);
  return IsA(node, Const) ? castNode(Const, node) : nullptr;
}

}  // namespace

bool read_sample_call(Oid view, SampleCall* call) {
  const RangeTblEntry* source =
      only_source(rule_action(view, ViewSelectRuleName, nullptr), RTE_FUNCTION);
  if (source == nullptr || get_rel_relkind(view) != RELKIND_VIEW) return false;
  Node* node = linitial_node(RangeTblFunction, source->functions)->funcexpr;
  if (!IsA(node, FuncExpr)) return false;
  const FuncExpr* function = castNode(FuncExpr, node);
  if (function->funcresulttype != get_rel_type_id(view) || list_length(function->args) != 3 ||
      !is_our_function(function->funcid, "rsjoin_rows"))
    return false;
  const Const* size = constant(lsecond(function->args));
  const Const* seed = constant(lthird(function->args));
  if (size == nullptr || seed == nullptr || size->constisnull) return false;
  *call = {function->funcid, DatumGetInt32(size->constvalue), !seed->constisnull,
           seed->constisnull ? 0 : DatumGetInt64(seed->constvalue)};
  return call->sample_size >= 1 && call->sample_size <= kMaxSampleSize;
}

bool is_sample(Oid view) {
  SampleCall call{};
  return read_sample_call(view, &call);
}

SampleCall require_sample(Oid view) {
  SampleCall call{};
  if (!read_sample_call(view, &call))
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("\"%s\" is not a sample", name_of(view)),
            errhint("Samples are made by rsjoin_create and listed in rsjoin_samples."));
  return call;
}

Query* stored_query(Oid view, Definition* tracker) {
  const RangeTblEntry* source = only_source(rule_action(view, kQueryRule, tracker), RTE_SUBQUERY);
  return source != nullptr ? source->subquery : nullptr;
}

}  // namespace rsjoin

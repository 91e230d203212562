#include "pg/catalog/rules.h"

extern "C" {
#include "catalog/pg_language.h"
#include "catalog/pg_rewrite.h"
#include "rewrite/rewriteSupport.h"
#include "utils/array.h"
}

namespace rsjoin {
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

// Whether the query shows the rows of its source just as they are.
bool is_transparent(const Query* query) {
  for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
    if (!IsA(target->expr, Var) || castNode(Var, target->expr)->varattno != target->resno)
      return false;
  return query->limitCount == nullptr && query->limitOffset == nullptr &&
         query->distinctClause == NIL && query->groupClause == NIL && query->groupingSets == NIL &&
         query->havingQual == nullptr;
}

List* column_numbers(Datum array) {
  List* numbers = NIL;
  ArrayIterator items = array_create_iterator(DatumGetArrayTypeP(array), 0, nullptr);
  Datum item = 0;
  for (bool is_null = false; array_iterate(items, &item, &is_null);)
    if (!is_null) numbers = list_append_unique_int(numbers, DatumGetInt16(item));
  return list_truncate(numbers, kMaxEntities);
}

struct LabelledView {
  const char* label;
  Oid view;
};

// The labels of all samples. Every plan over a sample needs them, so they are cached until a rule
// changes.
const List* all_labels() {
  static MemoryContext context = nullptr;
  static List* labels = NIL;
  static uint64 changes = 1;
  static uint64 changes_seen = 0;
  if (context == nullptr) {
    context = AllocSetContextCreate(CacheMemoryContext, "rsjoin labels", ALLOCSET_SMALL_SIZES);
    CacheRegisterSyscacheCallback(
        RULERELNAME, [](Datum /*unused*/, int /*cache*/, uint32 /*hash*/) { changes++; }, 0);
  }
  if (changes_seen == changes) return labels;
  const uint64 changes_before = changes;
  MemoryContextReset(context);
  labels = NIL;
  for (const Oid view : each<Oid>(all_samples())) {
    SampleCall call{};
    if (!read_sample_call(view, &call) || call.label == nullptr) continue;
    in_context(context, [&] {
      labels = lappend(labels, &(*make<LabelledView>() = {pstrdup(call.label), view}));
    });
  }
  changes_seen = changes_before;
  return labels;
}

}  // namespace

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

Oid find_our_function(Oid schema, const char* name, std::initializer_list<Oid> arguments) {
  const oidvector* types = buildoidvector(arguments.begin(), static_cast<int>(arguments.size()));
  const Oid function = GetSysCacheOid3(PROCNAMEARGSNSP, Anum_pg_proc_oid, CStringGetDatum(name),
                                       PointerGetDatum(types), ObjectIdGetDatum(schema));
  return is_our_function(function, name) ? function : InvalidOid;
}

Query* rule_action(Oid relation, const char* rule, HeapTuple* row) {
  HeapTuple found =
      SearchSysCacheCopy2(RULERELNAME, ObjectIdGetDatum(relation), CStringGetDatum(rule));
  if (found == nullptr) return nullptr;
  if (row != nullptr) *row = found;
  bool is_null = false;
  const Datum tree = SysCacheGetAttr(RULERELNAME, found, Anum_pg_rewrite_ev_action, &is_null);
  const auto* actions = static_cast<List*>(stringToNode(TextDatumGetCString(tree)));
  return list_length(actions) == 1 ? linitial_node(Query, actions) : nullptr;
}

bool read_sample_call(Oid view, SampleCall* call) {
  const Query* query = rule_action(view, ViewSelectRuleName);
  const RangeTblEntry* source = only_source(query, RTE_FUNCTION);
  if (source == nullptr || get_rel_relkind(view) != RELKIND_VIEW || !is_transparent(query))
    return false;
  Node* node = linitial_node(RangeTblFunction, source->functions)->funcexpr;
  if (!is_funcclause(node) || !is_our_function(castNode(FuncExpr, node)->funcid, "rsjoin_rows"))
    return false;
  const FuncExpr* function = castNode(FuncExpr, node);
  const bool is_labelled = list_length(function->args) == kLabelledArguments;
  const Const* label = constant(linitial(function->args));
  const Const* size = constant(lsecond(function->args));
  const Const* seed = constant(lthird(function->args));
  if (size == nullptr || seed == nullptr || size->constisnull ||
      (is_labelled ? label == nullptr || label->constisnull
                   : function->funcresulttype != get_rel_type_id(view)))
    return false;
  *call = {get_func_namespace(function->funcid),
           is_labelled ? TextDatumGetCString(label->constvalue) : nullptr,
           DatumGetInt32(size->constvalue), !seed->constisnull,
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

// The rule's action is SELECT 'GMT' AS "TimeZone", ... FROM (query), and has an array of the
// entities if there are any. 0.1.0 selects nothing.
StoredQuery stored_query(Oid view) {
  StoredQuery stored{nullptr, kPlainTime, NIL, nullptr};
  const Query* action = rule_action(view, kQueryRule, &stored.rule);
  const RangeTblEntry* source = only_source(action, RTE_SUBQUERY);
  if (source == nullptr) return stored;
  stored.query = source->subquery;
  for (const TargetEntry* target : each<TargetEntry*>(action->targetList)) {
    const Const* value = constant(target->expr);
    if (value == nullptr || value->constisnull || target->resjunk) continue;
    if (value->consttype == INT2ARRAYOID && strcmp(target->resname, kEntitiesLabel) == 0)
      stored.entities = column_numbers(value->constvalue);
    if (value->consttype != TEXTOID) continue;
    for (size_t i = 0; i < stored.time.size(); i++)
      if (strcmp(target->resname, kTimeSettingNames[i]) == 0)
        stored.time[i] = TextDatumGetCString(value->constvalue);
  }
  return stored;
}

void raise_lost_query(const char* sample) {
  ereport(
      ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
      errmsg("a view of sample \"%s\" lacks its query", sample),
      errdetail("The rule \"%s\" on the view was dropped, changed or not restored.", kQueryRule),
      errhint("Give it one with rsjoin_replace, or drop the view and create the sample again."));
}

List* all_samples() {
  List* views = NIL;
  scan_catalog(RewriteRelationId, InvalidOid, 0, InvalidOid,
               [&](HeapTuple row, Relation /*catalog*/) {
                 const auto* rule = form_of<FormData_pg_rewrite>(row);
                 if (strcmp(NameStr(rule->rulename), kQueryRule) == 0)
                   views = lappend_oid(views, rule->ev_class);
               });
  list_sort(views, list_oid_cmp);
  return views;
}

List* samples_labelled(const char* label) {
  List* views = NIL;
  for (const LabelledView* sample : each<LabelledView*>(all_labels()))
    if (strcmp(sample->label, label) == 0) views = lappend_oid(views, sample->view);
  return views;
}

}  // namespace rsjoin

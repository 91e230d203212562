#include "pg/ddl/store_rules.h"

#include "pg/ddl/execute.h"
#include "pg/support/locks.h"

extern "C" {
#include "commands/view.h"
#include "parser/parse_utilcmd.h"
#include "rewrite/rewriteDefine.h"
#include "utils/ruleutils.h"
}

namespace rsjoin {
namespace {

bool has_labels(Oid schema) {
  return OidIsValid(find_our_function(schema, "rsjoin_rows", {TEXTOID, INT4OID, INT8OID, BOOLOID}));
}

bool is_label_taken(const char* label, Oid view) {
  return list_delete_oid(samples_labelled(label), view) != NIL;
}

// The label is the view's name, so that the same commands give the same dump. It stays when the
// view is renamed, so a later sample of that name needs a number.
const char* choose_label(Oid view) {
  const char* label = qualified_name(view);
  for (int number = 2; is_label_taken(label, view); number++)
    label = psprintf("%s %d", qualified_name(view), number);
  return label;
}

// Joins what `print` makes of each column's name, and of its type with its collation.
template <class Print>
const char* list_columns(TupleDesc columns, Print print) {
  StringInfo text = makeStringInfo();
  for (int i = 0; i < columns->natts; i++) {
    const FormData_pg_attribute& column = *TupleDescAttr(columns, i);
    const char* type = format_type_extended(column.atttypid, column.atttypmod,
                                            FORMAT_TYPE_TYPEMOD_GIVEN | FORMAT_TYPE_FORCE_QUALIFY);
    if (OidIsValid(column.attcollation))
      type = psprintf("%s COLLATE %s", type, generate_collation_name(column.attcollation));
    appendStringInfo(text, "%s%s", i == 0 ? "" : ", ",
                     print(quote_identifier(NameStr(column.attname)), type));
  }
  return text->data;
}

const char* size_and_seed(const SampleCall& call) {
  return psprintf("%d, %s::bigint", call.sample_size,
                  call.has_seed ? psprintf("'" INT64_FORMAT "'", call.seed) : "NULL");
}

RawStmt* parse(const char* text) {
  return linitial_node(RawStmt, raw_parser(text, RAW_PARSE_DEFAULT));
}

}  // namespace

const char* null_columns(TupleDesc columns) {
  return list_columns(columns, [](const char* name, const char* type) {
    return psprintf("NULL::%s AS %s", type, name);
  });
}

const char* call_text(const SampleCall& call, TupleDesc columns) {
  const char* schema = quote_identifier(get_namespace_name(call.schema));
  const char* list = list_columns(
      columns, [](const char* name, const char* type) { return psprintf("%s %s", name, type); });
  return psprintf(
      "SELECT %s FROM %s.rsjoin_rows(%s, %s, EXISTS (SELECT FROM %s.%s)) AS sample (%s)",
      columns->natts == 0 ? "" : "*", schema, quote_literal_cstr(call.label), size_and_seed(call),
      schema, kRightsSequence, columns->natts == 0 ? "nothing boolean" : list);
}

void store_call(Oid view, SampleCall call) {
  as_superuser([&] {
    const char* text = nullptr;
    if (has_labels(call.schema)) {
      if (call.label == nullptr) call.label = choose_label(view);
      Relation relation = table_open(view, AccessExclusiveLock);
      text = call_text(call, RelationGetDescr(relation));
      table_close(relation, NoLock);
    } else {
      text = psprintf("SELECT * FROM %s.rsjoin_rows(NULL::%s, %s)",
                      quote_identifier(get_namespace_name(call.schema)), qualified_name(view),
                      size_and_seed(call));
    }
    StoreViewQuery(view, parse_analyze_fixedparams(parse(text), text, nullptr, 0, nullptr), true);
  });
  CommandCounterIncrement();
}

void ensure_label(Oid view) {
  SampleCall call{};
  if (!read_sample_call(view, &call) || !has_labels(call.schema) ||
      (call.label != nullptr &&
       (stored_query(view).query == nullptr || !is_label_taken(call.label, view))))
    return;
  call.label = nullptr;
  store_call(view, call);
}

// The query goes in as it was analyzed. Printed and parsed again, USING could find another
// operator.
void store_query(Oid view, Query* query, const TimeSettings& time, const List* entities) {
  Assert(holds_lock(view, AccessExclusiveLock));
  StringInfo text = makeStringInfo();
  appendStringInfo(text, "CREATE RULE %s AS ON UPDATE TO %s WHERE false DO ALSO SELECT", kQueryRule,
                   qualified_name(view));
  for (size_t i = 0; i < time.size(); i++)
    appendStringInfo(text, "%s %s::pg_catalog.text AS \"%s\"", i == 0 ? "" : ",",
                     quote_literal_cstr(time[i]), kTimeSettingNames[i]);
  for (int i = 0; i < list_length(entities); i++)
    appendStringInfo(text, "%s%d", i == 0 ? ", '{" : ",", list_nth_int(entities, i));
  if (entities != NIL) appendStringInfo(text, "}'::pg_catalog.int2[] AS %s", kEntitiesLabel);
  appendStringInfoString(text, " FROM (SELECT) AS query");
  List* actions = NIL;
  Node* never = nullptr;
  transformRuleStmt(castNode(RuleStmt, parse(text->data)->stmt), text->data, &actions, &never);
  RangeTblEntry* subquery = llast_node(RangeTblEntry, linitial_node(Query, actions)->rtable);
  subquery->subquery = query;
  for (const TargetEntry* target : each<TargetEntry*>(query->targetList))
    if (!target->resjunk)
      subquery->eref->colnames = lappend(subquery->eref->colnames, makeString(target->resname));
  DefineQueryRewrite(kQueryRule, view, never, CMD_UPDATE, false, true, actions);
  CommandCounterIncrement();
}

}  // namespace rsjoin

#include "pg/approx/view_subquery.h"

#include "pg/scan/custom_scan.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "rewrite/rewriteHandler.h"
}

namespace rsjoin {
namespace {

Query* parse_and_rewrite(const char* text) {
  RawStmt* raw = linitial_node(RawStmt, raw_parser(text, RAW_PARSE_DEFAULT));
  return linitial_node(Query, QueryRewrite(transformTopLevelStmt(make_parsestate(nullptr), raw)));
}

int only_source(const Query* query) {
  return linitial_node(RangeTblRef, query->jointree->fromlist)->rtindex;
}

// Gives the call of rsjoin_rows under a query a column for each alias's presence and one for the
// outliers, and passes them up to the view. They are in no catalog, so the parser cannot.
void add_hidden_columns(Query* query, const Definition& sample, int entity) {
  RangeTblEntry* view = rt_fetch(only_source(query), query->rtable);
  const int index = only_source(view->subquery);
  RangeTblEntry* function = rt_fetch(index, view->subquery->rtable);
  RangeTblFunction* call = linitial_node(RangeTblFunction, function->functions);
  if (sample.outputs == NIL) {  // the call then lists a column only because it must
    call->funccolcount = 0;
    call->funccolnames = call->funccoltypes = call->funccoltypmods = call->funccolcollations =
        function->eref->colnames = NIL;
  }
  Assert(call->funccolcount + 1 == sample.presence_column(0));
  for (int alias = 0; alias <= sample.alias_count; alias++) {
    const bool is_presence = alias < sample.alias_count;
    char* name = is_presence ? psprintf("presence %d", alias) : pstrdup("is outlier");
    const AttrNumber number = sample.presence_column(alias);
    call->funccolcount++;
    call->funccoltypes = lappend_oid(call->funccoltypes, BOOLOID);
    call->funccoltypmods = lappend_int(call->funccoltypmods, is_presence ? -1 : entity);
    call->funccolcollations = lappend_oid(call->funccolcollations, InvalidOid);
    call->funccolnames =
        lappend(call->funccolnames, makeString(is_presence ? name : pstrdup(kOutlierColumn)));
    for (List** names : {&function->eref->colnames, &view->eref->colnames})
      *names = lappend(*names, makeString(name));
    view->subquery->targetList =
        lappend(view->subquery->targetList,
                makeTargetEntry(&makeVar(index, number, BOOLOID, -1, InvalidOid, 0)->xpr, number,
                                name, false));
  }
}

RangeTblEntry* pilot_subquery(const Definition& sample, const List* numbers, int entity) {
  const List* columns = pilot_columns(sample);
  RangeTblEntry* table = named_table(
      pilot_name(entity, entity < 0 && list_member_int(numbers, outlier_column(sample))), columns);
  table->enrtuples = sample.sample_size;
  Query* query = select_from(table);
  for (const int number : each<int>(numbers))
    add_target(query, column_like(static_cast<Node*>(list_nth(columns, number - 1)), 1, number));
  return subquery_entry(query, "pilot");
}

}  // namespace

List* pilot_columns(const Definition& sample) {
  List* columns = NIL;
  for (const Node* output : each<Node*>(sample.outputs))
    columns = lappend(columns, null_like(output));
  while (list_length(columns) < outlier_column(sample))
    columns = lappend(columns, makeBoolConst(false, true));
  return columns;
}

RangeTblEntry* view_subquery(const Definition& sample, const List* numbers, int entity) {
  if (sample.is_hypothetical()) return pilot_subquery(sample, numbers, entity);
  const auto is_hidden = [&](int number) { return number >= sample.presence_column(0); };
  RangeTblEntry* entry = makeNode(RangeTblEntry);
  entry->rtekind = RTE_SUBQUERY;
  entry->eref = makeAlias(name_of(sample.view), NIL);
  StringInfo columns = makeStringInfo();
  for (const int number : each<int>(numbers)) {
    char* name = is_hidden(number)
                     ? pstrdup("hidden")
                     : get_attname(sample.view, static_cast<AttrNumber>(number), false);
    appendStringInfo(columns, "%s%s", columns->len == 0 ? "" : ", ",
                     is_hidden(number) ? "true" : quote_identifier(name));
    entry->eref->colnames = lappend(entry->eref->colnames, makeString(name));
  }
  Query* query = entry->subquery = parse_and_rewrite(
      psprintf("SELECT %s FROM %s", columns->data,
               quote_qualified_identifier(get_namespace_name(get_rel_namespace(sample.view)),
                                          name_of(sample.view))));
  add_hidden_columns(query, sample, entity);
  for (TargetEntry* target : each<TargetEntry*>(query->targetList))
    if (const int number = list_nth_int(numbers, target->resno - 1); is_hidden(number))
      target->expr =
          &makeVar(only_source(query), static_cast<AttrNumber>(number), BOOLOID, -1, InvalidOid, 0)
               ->xpr;
  return entry;
}

}  // namespace rsjoin

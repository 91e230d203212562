#include "pg/approx/view_subquery.h"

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

// Gives the call of rsjoin_rows under a query a column for each alias's presence, and passes them
// up to the view. They are in no catalog, so the parser cannot.
void add_presences(Query* query, const Definition& sample) {
  RangeTblEntry* view = rt_fetch(only_source(query), query->rtable);
  const int index = only_source(view->subquery);
  RangeTblEntry* function = rt_fetch(index, view->subquery->rtable);
  RangeTblFunction* call = linitial_node(RangeTblFunction, function->functions);
  Assert(call->funccolcount + 1 == sample.presence_column(0));
  for (int alias = 0; alias < sample.alias_count; alias++) {
    char* name = psprintf("presence %d", alias);
    const AttrNumber number = sample.presence_column(alias);
    call->funccolcount++;
    call->funccoltypes = lappend_oid(call->funccoltypes, BOOLOID);
    call->funccoltypmods = lappend_int(call->funccoltypmods, -1);
    call->funccolcollations = lappend_oid(call->funccolcollations, InvalidOid);
    for (List** names : {&call->funccolnames, &function->eref->colnames, &view->eref->colnames})
      *names = lappend(*names, makeString(name));
    view->subquery->targetList =
        lappend(view->subquery->targetList,
                makeTargetEntry(&makeVar(index, number, BOOLOID, -1, InvalidOid, 0)->xpr, number,
                                name, false));
  }
}

}  // namespace

RangeTblEntry* view_subquery(const Definition& sample, const List* numbers) {
  const auto is_presence = [&](int number) { return number >= sample.presence_column(0); };
  RangeTblEntry* entry = makeNode(RangeTblEntry);
  entry->rtekind = RTE_SUBQUERY;
  entry->eref = makeAlias(name_of(sample.view), NIL);
  StringInfo columns = makeStringInfo();
  bool has_presence = false;
  for (const int number : each<int>(numbers)) {
    has_presence |= is_presence(number);
    char* name = is_presence(number)
                     ? pstrdup("presence")
                     : get_attname(sample.view, static_cast<AttrNumber>(number), false);
    appendStringInfo(columns, "%s%s", columns->len == 0 ? "" : ", ",
                     is_presence(number) ? "true" : quote_identifier(name));
    entry->eref->colnames = lappend(entry->eref->colnames, makeString(name));
  }
  Query* query = entry->subquery = parse_and_rewrite(
      psprintf("SELECT %s FROM %s", columns->data,
               quote_qualified_identifier(get_namespace_name(get_rel_namespace(sample.view)),
                                          name_of(sample.view))));
  if (has_presence) add_presences(query, sample);
  for (TargetEntry* target : each<TargetEntry*>(query->targetList))
    if (const int number = list_nth_int(numbers, target->resno - 1); is_presence(number))
      target->expr =
          &makeVar(only_source(query), static_cast<AttrNumber>(number), BOOLOID, -1, InvalidOid, 0)
               ->xpr;
  return entry;
}

}  // namespace rsjoin

#include "pg/statement/row_numbers.h"

extern "C" {
#include "parser/parse_clause.h"
#include "parser/parse_oper.h"
}

namespace rsjoin {
namespace {

// Makes each level pass on the last column that the table has, which is its rows' number, and
// sort by it last.
TargetEntry* pass_on_number(Query* query) {
  const int index = linitial_node(RangeTblRef, query->jointree->fromlist)->rtindex;
  RangeTblEntry* source = rt_fetch(index, query->rtable);
  auto column = static_cast<AttrNumber>(list_length(source->coltypes));
  if (source->rtekind == RTE_SUBQUERY) {
    column = pass_on_number(source->subquery)->resno;
    source->eref->colnames = lappend(source->eref->colnames, makeString(pstrdup("number")));
  }
  TargetEntry* number =
      makeTargetEntry(&makeVar(index, column, INT8OID, -1, InvalidOid, 0)->xpr, 0, nullptr, false);
  query->targetList =
      list_insert_nth(query->targetList, ExecCleanTargetListLength(query->targetList), number);
  AttrNumber position = 0;
  for (TargetEntry* target : each<TargetEntry*>(query->targetList)) target->resno = ++position;
  if (query->sortClause != NIL && query->limitOption != LIMIT_OPTION_WITH_TIES) {
    SortGroupClause* order = makeNode(SortGroupClause);
    order->tleSortGroupRef = assignSortGroupRef(number, query->targetList);
    get_sort_group_operators(INT8OID, true, true, false, &order->sortop, &order->eqop, nullptr,
                             &order->hashable);
    query->sortClause = lappend(list_copy(query->sortClause), order);
  }
  return number;
}

}  // namespace

// Of the query's own columns, only those that it sorts by or has windows over matter.
Query* select_with_number(const Query* level, const List* expressions) {
  Query* query = copy_of(level);
  const List* own = std::exchange(query->targetList, NIL);
  for (const Expr* expression : each<Expr*>(expressions))
    query->targetList =
        lappend(query->targetList, makeTargetEntry(copy_of(expression), 0, nullptr, false));
  for (TargetEntry* target : each<TargetEntry*>(own)) {
    target->resjunk = true;
    if (target->ressortgroupref != 0) query->targetList = lappend(query->targetList, target);
  }
  pass_on_number(query);
  return query;
}

void expand_whole_rows(Query* query) {
  const int index = linitial_node(RangeTblRef, query->jointree->fromlist)->rtindex;
  const RangeTblEntry* source = rt_fetch(index, query->rtable);
  const auto expand = [&](Node* node, Index depth) -> Node* {
    if (!is_column_at(node, depth) || castNode(Var, node)->varattno != 0) return nullptr;
    RowExpr* row = makeNode(RowExpr);
    for (TargetEntry* target : each<TargetEntry*>(source->subquery->targetList)) {
      if (target->resjunk) continue;
      Var* column = makeVarFromTargetEntry(index, target);
      column->varlevelsup = depth;
      row->args = lappend(row->args, column);
    }
    row->row_typeid = exprType(node);
    row->row_format = COERCE_IMPLICIT_CAST;
    row->colnames = row->row_typeid == RECORDOID ? copy_of(source->eref->colnames) : NIL;
    row->location = -1;
    return as_node(row);
  };
  query->targetList = castNode(List, replace_nodes(as_node(query->targetList), expand));
  query->jointree->quals = replace_nodes(query->jointree->quals, expand);
}

void add_number(Query* rest) { pass_on_number(rest); }

}  // namespace rsjoin

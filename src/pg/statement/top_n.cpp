#include "pg/statement/top_n.h"

#include "pg/format/number.h"

extern "C" {
#include "rewrite/rewriteManip.h"
}

namespace rsjoin {

bool is_widening_cast(Node* node) {
  return is_funcclause(node) && castNode(FuncExpr, node)->funcformat != COERCE_EXPLICIT_CALL &&
         castNode(FuncExpr, node)->funcid < FirstGenbkiObjectId &&
         list_length(castNode(FuncExpr, node)->args) == 1 &&
         (exprType(node) == NUMERICOID || exprType(node) == FLOAT8OID) &&
         is_number_type(exprType(static_cast<Node*>(linitial(castNode(FuncExpr, node)->args))));
}

bool is_zero(Node* node) {
  const Const* value = constant(eval_const_expressions(nullptr, node));
  return value != nullptr && !value->constisnull &&
         strcmp(text_of(value->constvalue, value->consttype), "0") == 0;
}

namespace {

// Follows the first key of a level's ORDER BY down to a measure, through what keeps its order.
void rank_by(AggQuery& agg, const List* levels, int level) {
  const Query* query = list_nth_node(Query, levels, level);
  SortGroupClause* order = linitial_node(SortGroupClause, query->sortClause);
  bool is_descending = false;
  get_equality_op_for_ordering_op(order->sortop, &is_descending);
  agg.ranking = -1;
  agg.are_nulls_first = order->nulls_first;
  Node* key = get_sortgroupclause_expr(order, query->targetList);
  while (!IsA(key, Aggref)) {
    const List* choices = IsA(key, CoalesceExpr) ? castNode(CoalesceExpr, key)->args : NIL;
    if (IsA(key, Var) && castNode(Var, key)->varattno > 0 && level > 0) {
      const List* targets = list_nth_node(Query, levels, --level)->targetList;
      key = as_node(list_nth_node(TargetEntry, targets, castNode(Var, key)->varattno - 1)->expr);
    } else if (is_widening_cast(key)) {
      key = static_cast<Node*>(linitial(castNode(FuncExpr, key)->args));
    } else if (list_length(choices) == 2 && is_zero(static_cast<Node*>(lsecond(choices)))) {
      key = static_cast<Node*>(linitial(choices));
      agg.are_nulls_first = false;
    } else {
      return;
    }
  }
  if (!is_descending || order->sortop >= FirstGenbkiObjectId ||
      !adds_up(measure_of(castNode(Aggref, key))))
    return;
  for (int i = 0; i < list_length(agg.measures); i++)
    if (equal(list_nth(agg.measures, i), key)) agg.ranking = i;
}

}  // namespace

void find_ranking(AggQuery& agg, const List* levels) {
  agg.ranking = -1;
  for (int level = 0; level < list_length(levels); level++) {
    const Query* query = list_nth_node(Query, levels, level);
    if (query->hasWindowFuncs ||
        (level == 0 ? query->havingQual : query->jointree->quals) != nullptr)
      break;
    if (checkExprHasSubLink(query->limitCount) || checkExprHasSubLink(query->limitOffset)) break;
    if (query->sortClause != NIL) rank_by(agg, levels, level);
    if (query->limitCount != nullptr && agg.ranking >= 0) {
      agg.shown = copy_of(query->limitCount);
      if (query->limitOffset != nullptr)
        agg.shown = as_node(makeFuncExpr(
            F_INT8PL, INT8OID, lappend(lappend(NIL, agg.shown), copy_of(query->limitOffset)),
            InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
      return;
    }
    if (query->limitCount != nullptr || query->limitOffset != nullptr) break;
  }
  agg.ranking = -1;
}

}  // namespace rsjoin

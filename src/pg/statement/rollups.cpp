#include "pg/statement/rollups.h"

#include "pg/statement/merge_sums.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "parser/parse_coerce.h"
#include "parser/parse_func.h"
#include "parser/parse_oper.h"
}

namespace rsjoin {
namespace {

Node* argument_in(const Aggref* call) {
  return as_node(linitial_node(TargetEntry, call->args)->expr);
}

List* builtin(const char* name) {
  return lappend(lappend(NIL, makeString(pstrdup("pg_catalog"))), makeString(pstrdup(name)));
}

Node* operation(const char* name, Node* left, Node* right) {
  return as_node(make_op(make_parsestate(nullptr), builtin(name), left, right, nullptr, -1));
}

// The argument has the average's type first, in which PostgreSQL's own avg adds it up too.
Node* sum_over_count(const Aggref* average) {
  const Oid type = average->aggtype;
  Aggref* count = copy_of(average);
  count->aggfnoid = F_COUNT_ANY;
  count->aggtype = INT8OID;
  Aggref* sum = copy_of(average);
  sum->aggfnoid = LookupFuncName(builtin("sum"), 1, &type, false);
  linitial_oid(sum->aggargtypes) = type;
  linitial_node(TargetEntry, sum->args)->expr =
      reinterpret_cast<Expr*>(coerce_to_common_type(nullptr, argument_in(sum), type, "avg"));
  Node* divisor =
      coerce_to_common_type(nullptr, as_node(count), type == NUMERICOID ? type : FLOAT8OID, "avg");
  return if_true(operation(">", as_node(copy_of(count)), int8_constant(0)),
                 operation("/", as_node(sum), divisor));
}

template <class Replace>
void replace_above(Query* aggregation, Replace replace) {
  aggregation->targetList =
      castNode(List, replace_nodes(as_node(aggregation->targetList), replace));
  aggregation->havingQual = replace_nodes(aggregation->havingQual, replace);
}

bool is_grouping_idle(Query* aggregation) {
  const int entry = only_subquery(aggregation);
  if (entry == 0 || aggregation->groupClause == NIL || aggregation->groupingSets != NIL ||
      aggregation->hasSubLinks)
    return false;
  Query* below = rt_fetch(entry, aggregation->rtable)->subquery;
  if (!any_node(as_node(below->targetList), [](Node* node) {
        return IsA(node, Aggref) && castNode(Aggref, node)->aggdistinct != NIL;
      }))
    return false;
  resolve_aliases(aggregation);
  Bitmapset* keys = nullptr;
  for (SortGroupClause* clause : each<SortGroupClause*>(aggregation->groupClause))
    if (Node* key = get_sortgroupclause_expr(clause, aggregation->targetList); is_column_at(key, 0))
      keys = bms_add_member(keys, castNode(Var, key)->varattno);
  const auto is_other = [](Node* node) {
    return IsA(node, GroupingFunc) ||
           (IsA(node, Aggref) &&
            (!is_plain_call(node, "sum") || castNode(Aggref, node)->aggfilter != nullptr));
  };
  return is_unique_on(below, keys) && !any_node(as_node(aggregation->targetList), is_other) &&
         !any_node(aggregation->havingQual, is_other);
}

}  // namespace

bool reads_rollup(const Query* query) {
  check_stack_depth();
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(query->rtable))
    if (const Query* below = entry->subquery;
        entry->rtekind == RTE_SUBQUERY && (aggregates(below) || below->distinctClause != NIL ||
                                           below->hasWindowFuncs || reads_rollup(below)))
      return true;
  return false;
}

void expand_averages(Query* aggregation) {
  replace_above(aggregation, [](Node* node, Index depth) {
    return depth == 0 && is_plain_call(node, "avg") ? sum_over_count(castNode(Aggref, node))
                                                    : nullptr;
  });
}

Query* without_rollup(const Query* join, const List* keys, const List* calls) {
  Query* query = copy_of(join);
  query->targetList = query->groupClause = query->groupingSets = NIL;
  for (const Node* column : each<Node*>(list_concat_copy(keys, calls)))
    add_target(query, copy_of(column));
  prune_subqueries(query);
  if (!merge_sums(query) || reads_rollup(query)) return nullptr;
  query->targetList = NIL;
  return query;
}

void drop_idle_grouping(Query* aggregation) {
  if (!is_grouping_idle(aggregation)) return;
  replace_above(aggregation, [](Node* node, Index /*depth*/) {
    return IsA(node, Aggref) ? coerce_to_common_type(nullptr, argument_in(castNode(Aggref, node)),
                                                     exprType(node), "sum")
                             : nullptr;
  });
  aggregation->jointree->quals =
      make_and_qual(aggregation->jointree->quals, std::exchange(aggregation->havingQual, nullptr));
  aggregation->groupClause = NIL;
  aggregation->hasAggs = false;
}

}  // namespace rsjoin

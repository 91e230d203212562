#include "pg/statement/merge_sums.h"

#include "pg/query/nullability.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/top_n.h"
#include "pg/support/calls.h"

extern "C" {
#include "parser/parse_coerce.h"
}

namespace rsjoin {
namespace {

bool has_aggregate(Node* expression) {
  return any_node(expression,
                  [](Node* node) { return IsA(node, Aggref) || IsA(node, GroupingFunc); });
}

// Whether an expression uses a key outside of its aggregates.
bool shows(Node* expression, const Node* key) {
  bool is_shown = false;
  replace_nodes(expression, [&](Node* node, Index depth) {
    is_shown |= equal(as_own_expression(node, depth), key);
    return IsA(node, Aggref) && depth == 0 ? node : nullptr;
  });
  return is_shown;
}

// Such a cast rounds, and gives each value a scale of its own.
bool is_float_as_numeric(Node* cast) {
  const Oid from = exprType(argument_of(cast, 0));
  return exprType(cast) == NUMERICOID && (from == FLOAT4OID || from == FLOAT8OID);
}

// The number of the one entry in FROM that has an aggregation; 0 if there is none, or several.
int aggregating_entry(const Query* query) {
  int found = 0;
  for (int entry = 1; entry <= list_length(query->rtable); entry++) {
    const RangeTblEntry* source = rt_fetch(entry, query->rtable);
    if (source->rtekind != RTE_SUBQUERY || !reads_aggregation(source->subquery)) continue;
    if (found != 0 || source->security_barrier || is_correlated(source->subquery)) return 0;
    found = entry;
  }
  return found;
}

// The expressions of one query, between the two aggregations or of either of them.
struct Level {
  Query* query;
  int entry;            // that leads to the inner aggregation; 0 in that one itself
  Bitmapset* additive;  // that entry's columns that add up over the rows of an inner group

  // Whether it is the same for all rows of an inner group.
  bool is_key(Node* expression) const {
    if (entry == 0) return !has_aggregate(expression);
    const Bitmapset* used = used_columns(query, entry, expression);
    return !bms_is_member(0, used) && !bms_overlap(used, additive);
  }

  // Whether its value for an inner group is the sum of its values for that group's rows.
  bool is_additive(Node* node) const {
    check_stack_depth();
    if (entry == 0 && (is_plain_call(node, "sum") || is_plain_call(node, "count"))) return true;
    if (IsA(node, Var))
      return castNode(Var, node)->varno == entry &&
             bms_is_member(castNode(Var, node)->varattno, additive);
    if (is_widening_cast(node))
      return !is_float_as_numeric(node) && is_additive(argument_of(node, 0));
    if (IsA(node, CoalesceExpr)) {
      const List* choices = castNode(CoalesceExpr, node)->args;
      return list_length(choices) == 2 && is_additive(static_cast<Node*>(linitial(choices))) &&
             is_zero(static_cast<Node*>(lsecond(choices)));
    }
    if (IsA(node, CaseExpr)) return is_additive_case(castNode(CaseExpr, node));
    const Oid function = is_opclause(node) ? function_of(node) : InvalidOid;
    if (function != F_NUMERIC_MUL && function != F_FLOAT8MUL) return false;
    const auto is_scaled = [&](int sum, int factor) {
      return is_key(argument_of(node, factor)) && is_additive(argument_of(node, sum));
    };
    return is_scaled(0, 1) || is_scaled(1, 0);
  }

  bool is_additive_case(const CaseExpr* choice) const {
    const auto is_term = [&](Expr* result) {
      const Const* value = constant(folded(as_node(result), nullptr));
      return value != nullptr ? value->constisnull || is_zero(as_node(result))
                              : is_additive(as_node(result));
    };
    for (const CaseWhen* arm : each<CaseWhen*>(choice->args))
      if (!is_key(as_node(arm->expr)) || !is_term(arm->result)) return false;
    return is_key(as_node(choice->arg)) && is_term(choice->defresult);
  }

  // Whether its joins and its WHERE keep or drop all rows of an inner group alike.
  bool filters_by_keys() const {
    Query from = *query;
    from.targetList = NIL;
    from.havingQual = nullptr;
    const Bitmapset* used = used_columns(&from, entry);
    return !bms_is_member(0, used) && !bms_overlap(used, additive);
  }
};

// A group has one spelling of its key, such as 1.0, where some of its rows have 1.00.
bool are_rows_like_groups(const Query* inner, const Bitmapset* used) {
  for (SortGroupClause* clause : each<SortGroupClause*>(inner->groupClause)) {
    Node* key = get_sortgroupclause_expr(clause, inner->targetList);
    for (const TargetEntry* target : each<TargetEntry*>(inner->targetList))
      if (bms_is_member(target->resno, used) && !is_equal_only_if_same(key) &&
          shows(as_node(target->expr), key))
        return false;
  }
  return true;
}

// Finds the inner aggregation under a level, and fills in its `entry` and `additive`. Null if
// something on the way stands against a merge.
Query* find_inner(Level& level) {
  check_stack_depth();
  if (level.query->setOperations != nullptr || (level.entry = aggregating_entry(level.query)) == 0)
    return nullptr;
  Level below{rt_fetch(level.entry, level.query->rtable)->subquery, 0, nullptr};
  Query* query = below.query;
  if (query->distinctClause != NIL || query->hasTargetSRFs || query->hasWindowFuncs ||
      has_limit(query))
    return nullptr;
  resolve_aliases(query);
  Query* inner = aggregates(query) ? query : find_inner(below);
  if (inner == query) {
    if (query->groupClause == NIL || query->groupingSets != NIL || query->havingQual != nullptr)
      return nullptr;
    if (!are_rows_like_groups(query, used_columns(level.query, level.entry))) return nullptr;
    merge_sums(query);
  }
  if (inner == nullptr) return nullptr;
  for (const TargetEntry* target : each<TargetEntry*>(query->targetList)) {
    if (target->resjunk || below.is_key(as_node(target->expr))) continue;
    if (!below.is_additive(as_node(target->expr))) return nullptr;
    level.additive = bms_add_member(level.additive, target->resno);
  }
  return level.filters_by_keys() ? inner : nullptr;
}

// What one row adds to a call of sum or count.
Node* term_of(const Aggref* call, bool is_count) {
  Node* argument = call->aggstar ? nullptr : as_node(linitial_node(TargetEntry, call->args)->expr);
  if (!is_count)
    return if_true(as_node(call->aggfilter),
                   coerce_to_common_type(nullptr, argument, call->aggtype, "sum"));
  List* conditions = conjuncts(as_node(call->aggfilter));
  if (argument != nullptr) conditions = lappend(conditions, null_test(argument, IS_NOT_NULL));
  Node* term = if_true(conjunction(conditions), int8_constant(1));
  if (IsA(term, CaseExpr))
    castNode(CaseExpr, term)->defresult = reinterpret_cast<Expr*>(int8_constant(0));
  return term;
}

void ungroup(Query* inner) {
  const List* targets = std::exchange(inner->targetList, NIL);
  for (const TargetEntry* target : each<TargetEntry*>(targets))
    if (!target->resjunk)
      add_target(inner, replace_nodes(as_node(target->expr), [](Node* node, Index /*depth*/) {
                   return IsA(node, Aggref)
                              ? term_of(castNode(Aggref, node), is_plain_call(node, "count"))
                              : nullptr;
                 }));
  inner->hasAggs = false;
  inner->groupClause = inner->sortClause = NIL;
}

}  // namespace

bool is_plain_call(Node* node, const char* name) {
  const Aggref* call = IsA(node, Aggref) ? castNode(Aggref, node) : nullptr;
  return call != nullptr && call->agglevelsup == 0 && call->aggdistinct == NIL &&
         call->aggorder == NIL && is_built_in(call->aggfnoid, {name});
}

bool merge_sums(Query* aggregation) {
  Level outer{aggregation, 0, nullptr};
  if (aggregating_entry(aggregation) == 0) return false;
  resolve_aliases(aggregation);
  Query* inner = find_inner(outer);
  if (inner == nullptr) return false;
  bool is_sum_of_sums = true;
  Node* above = replace_nodes(
      as_node(lappend(lappend(NIL, aggregation->targetList), aggregation->havingQual)),
      [&](Node* node, Index depth) -> Node* {
        if (!IsA(node, Aggref) || castNode(Aggref, node)->agglevelsup != depth) return nullptr;
        const Aggref* call = castNode(Aggref, node);
        is_sum_of_sums &= is_plain_call(node, "sum") && outer.is_key(as_node(call->aggfilter)) &&
                          outer.is_additive(as_node(linitial_node(TargetEntry, call->args)->expr));
        return null_like(node);
      });
  if (!is_sum_of_sums || !outer.is_key(above)) return false;
  ungroup(inner);
  return true;
}

}  // namespace rsjoin

#include "pg/engine/join_row.h"

extern "C" {
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
}

namespace rsjoin {
namespace {

// PostgreSQL tests the cheapest condition first, and among equals the equalities last. Users rely
// on that to guard a cast or a division. A leakproof condition raises no error, so it can go before
// all.
List* in_order(List* conditions) {
  struct Ranked {
    double rank;
    int position;
    Node* condition;
  };
  auto* ranked = make<Ranked>(list_length(conditions));
  int count = 0;
  for (Node* condition : each<Node*>(conditions)) {
    QualCost cost;
    cost_qual_eval_node(&cost, condition, nullptr);
    const bool is_equality = is_opclause(condition) &&
                             get_mergejoin_opfamilies(castNode(OpExpr, condition)->opno) != NIL;
    ranked[count] = {
        contain_leaked_vars(condition) ? cost.per_tuple + (is_equality ? 1e-6 : 0) : -1, count,
        condition};
    count++;
  }
  std::sort(ranked, ranked + count, [](const Ranked& one, const Ranked& other) {
    return std::pair(one.rank, one.position) < std::pair(other.rank, other.position);
  });
  List* ordered = NIL;
  for (int i = 0; i < count; i++) ordered = lappend(ordered, ranked[i].condition);
  return ordered;
}

}  // namespace

JoinRow::JoinRow(const Definition& definition)
    : definition_(definition), starts_(), context_(CreateStandaloneExprContext()) {
  int count = 0;
  for (int alias = 0; alias < definition.alias_count; alias++) {
    starts_[alias] = ++count;
    count += definition.table_of(alias).column_count;
  }
  TupleDesc columns = CreateTemplateTupleDesc(count);
  for (int alias = 0; alias < definition.alias_count; alias++) {
    const Table& table = definition.table_of(alias);
    TupleDescInitEntry(columns, static_cast<AttrNumber>(starts_[alias]), nullptr, BOOLOID, -1, 0);
    for (int i = 0; i < table.column_count; i++)
      TupleDescInitEntry(columns, static_cast<AttrNumber>(starts_[alias] + i + 1), nullptr,
                         table.columns[i].type, table.columns[i].type_modifier, 0);
  }
  slot_ = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
  context_->ecxt_scantuple = ExecStoreAllNullTuple(slot_);
  for (int alias = 0; alias < definition.alias_count; alias++)
    slot_->tts_values[starts_[alias] - 1] = BoolGetDatum(true);
}

Node* JoinRow::plan(Node* expression) const {
  Node* placed = replace_vars(expression, [&](const Var* var) {
    return as_node(makeVar(1, static_cast<AttrNumber>(definition_.field_of(var) + 1), var->vartype,
                           var->vartypmod, var->varcollid, 0));
  });
  if (IsA(placed, Var)) return placed;
  placed = planned(placed);
  convert_saop_to_hashed_saop(
      placed);  // long IN lists, which only the planner of a query would hash
  return placed;
}

JoinRow::Value JoinRow::prepare(Node* expression) const {
  Node* node = plan(expression);
  const int16 length = get_typlen(exprType(node));
  if (IsA(node, Var)) return {nullptr, castNode(Var, node)->varattno - 1, length};
  return {ExecInitExpr(reinterpret_cast<Expr*>(node), nullptr), 0, length};
}

// Planning may turn one condition into several, by inlining a function.
ExprState* JoinRow::prepare_all(List* conditions, List* first) const {
  const auto plan_all = [&](List* list) {
    return list == NIL ? NIL
                       : make_ands_implicit(
                             reinterpret_cast<Expr*>(plan(as_node(make_ands_explicit(list)))));
  };
  return ExecInitQual(list_concat(plan_all(first), in_order(plan_all(conditions))), nullptr);
}

}  // namespace rsjoin

#include "pg/definition/nulls.h"

extern "C" {
#include "optimizer/clauses.h"
}

namespace rsjoin {
namespace {

// The presence that one of our own CASE expressions tests first; null for any other node.
Node* presence_tested_by(Node* node) {
  if (!IsA(node, CaseExpr)) return nullptr;
  Node* test = as_node(linitial_node(CaseWhen, castNode(CaseExpr, node)->args)->expr);
  if (IsA(test, CoalesceExpr))
    test = static_cast<Node*>(linitial(castNode(CoalesceExpr, test)->args));
  return IsA(test, Var) && castNode(Var, test)->varattno == kPresence ? test : nullptr;
}

// PostgreSQL does not look into a CASE, but ours are NULL without their unit, just as a column is.
Node* as_columns(Node* node, void* /*unused*/) {
  if (node == nullptr) return nullptr;
  Node* presence = presence_tested_by(node);
  return presence != nullptr
             ? presence
             : expression_tree_mutator(node, compat::tree_callback(as_columns), nullptr);
}

}  // namespace

Node* presence_of(uint32 aliases) {
  CoalesceExpr* any = makeNode(CoalesceExpr);
  any->coalescetype = BOOLOID;
  any->location = -1;
  for (const int alias : bits(aliases))
    any->args = lappend(any->args, makeVar(alias + 1, kPresence, BOOLOID, -1, InvalidOid, 0));
  return is_single(aliases) ? static_cast<Node*>(linitial(any->args)) : as_node(any);
}

Node* null_test(Node* expression, NullTestType type) {
  NullTest* test = makeNode(NullTest);
  test->arg = reinterpret_cast<Expr*>(expression);
  test->nulltesttype = type;
  test->location = -1;
  return as_node(test);
}

Node* by_presence(const List* presences, const List* values, Oid collation) {
  Node* first = static_cast<Node*>(linitial(values));
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = exprType(first);
  choice->casecollid = collation;
  choice->defresult = &makeNullConst(choice->casetype, exprTypmod(first), collation)->xpr;
  choice->location = -1;
  for (int i = 0; i < list_length(values); i++) {
    CaseWhen* when = makeNode(CaseWhen);
    when->expr = static_cast<Expr*>(list_nth(presences, i));
    when->result = static_cast<Expr*>(list_nth(values, i));
    when->location = -1;
    choice->args = lappend(choice->args, when);
  }
  return as_node(choice);
}

uint32 needed_by(const Shape& shape, Node* condition) {
  const Bitmapset* numbers = find_nonnullable_rels(as_columns(condition, nullptr));
  uint32 units = 0;
  for (int number = -1; (number = bms_next_member(numbers, number)) >= 0;)
    units |= shape.units_in(presence_of(bit(number - 1)));
  return units;
}

uint32 nulled_by(const Shape& shape, Node* expression) {
  return needed_by(shape, null_test(expression, IS_NOT_NULL));
}

bool is_never_null(const Definition& definition, Node* expression, int side, const Node* except) {
  expression = without_relabels(expression);
  if (const Const* value = constant(expression)) return !value->constisnull;
  // The casts that a comparison of two types of numbers or times brings with it.
  if (is_funcclause(expression) &&
      castNode(FuncExpr, expression)->funcformat == COERCE_IMPLICIT_CAST &&
      castNode(FuncExpr, expression)->funcid < FirstGenbkiObjectId &&
      is_never_null(definition, static_cast<Node*>(linitial(castNode(FuncExpr, expression)->args)),
                    side, except))
    return true;
  if (IsA(expression, Var)) {
    const Var* var = castNode(Var, expression);
    const uint32 unit = definition.units_in(expression);
    if (unit != 0 && definition.units[*bits(unit)].side == side &&
        compat::is_not_null(definition.table_of(var->varno - 1).relation, var->varattno))
      return true;
  }
  List* conditions =
      list_delete_ptr(list_copy(definition.sides[side].conditions), const_cast<Node*>(except));
  return predicate_implied_by(lappend(NIL, null_test(expression, IS_NOT_NULL)), conditions, false);
}

}  // namespace rsjoin

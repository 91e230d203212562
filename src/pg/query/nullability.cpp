#include "pg/query/nullability.h"

extern "C" {
#include "optimizer/clauses.h"
}

namespace rsjoin {
namespace {

// The first column in what presence_of made; null for any other node.
Node* first_presence(Node* node) {
  if (is_orclause(node)) node = static_cast<Node*>(linitial(castNode(BoolExpr, node)->args));
  return IsA(node, Var) && castNode(Var, node)->varattno == kPresence ? node : nullptr;
}

// The presence that one of our own CASE expressions tests first; null for any other node.
Node* presence_tested_by(Node* node) {
  if (!IsA(node, CaseExpr)) return nullptr;
  return first_presence(as_node(linitial_node(CaseWhen, castNode(CaseExpr, node)->args)->expr));
}

// A copy of a condition that find_nonnullable_rels judges rightly, although it is not simplified.
// `is_top` is not null while only AND and OR lie above the node.
Node* for_strictness_test(Node* node, void* is_top) {
  if (node == nullptr) return nullptr;
  // PostgreSQL does not look into a CASE, but ours are NULL without their baserel, as a column is.
  if (Node* presence = presence_tested_by(node)) return presence;
  const bool keeps_top = IsA(node, List) || is_andclause(node) || is_orclause(node);
  Node* copy = expression_tree_mutator(node, compat::tree_callback(for_strictness_test),
                                       keeps_top ? is_top : nullptr);
  // NULL = ANY of an empty array is false, not NULL. Some minor releases overlook that this makes a
  // difference under NOT or IS NULL. For ALL, every release asks whether the array can be empty.
  if (is_top == nullptr && IsA(copy, ScalarArrayOpExpr))
    castNode(ScalarArrayOpExpr, copy)->useOr = false;
  return copy;
}

}  // namespace

// This builds an OR rather than a coalesce, which PostgreSQL does not know to be leakproof.
Node* presence_of(uint32 aliases) {
  List* any = NIL;
  for (const int alias : bits(aliases))
    any = lappend(any, makeVar(alias + 1, kPresence, BOOLOID, -1, InvalidOid, 0));
  return is_single(aliases) ? static_cast<Node*>(linitial(any)) : as_node(make_orclause(any));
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

Node* only_in_branch(uint32 aliases, Node* condition) {
  Node* is_other = null_test(presence_of(aliases), IS_NULL);
  return as_node(make_orclause(lappend(lappend(NIL, is_other), condition)));
}

bool is_of_a_branch(Node* condition) {
  if (!is_orclause(condition)) return false;
  void* first = linitial(castNode(BoolExpr, condition)->args);
  return IsA(first, NullTest) && first_presence(as_node(castNode(NullTest, first)->arg)) != nullptr;
}

bool decides_partners(const FlatQuery& query, const Node* condition) {
  for (int home = 1; home < query.side_count; home++) {
    if (!any_node(as_node(query.sides[home].conditions),
                  [&](Node* node) { return node == condition; }))
      continue;
    for (int side = home; side > 0; side = query.sides[side].parent)
      if (query.sides[side].kind != RS_DERIVED) return true;
  }
  return false;
}

uint32 needed_by(const FlatQuery& query, Node* condition) {
  const Bitmapset* numbers = find_nonnullable_rels(for_strictness_test(condition, condition));
  uint32 baserels = 0;
  for (int number = -1; (number = bms_next_member(numbers, number)) >= 0;)
    baserels |= query.baserels_in(presence_of(bit(number - 1)));
  return baserels;
}

uint32 nulled_by(const FlatQuery& query, Node* expression) {
  return needed_by(query, null_test(expression, IS_NOT_NULL));
}

bool is_never_null(const FlatQuery& query, Node* expression, int side, const List* except) {
  expression = without_relabels(expression);
  if (const Const* value = constant(expression)) return !value->constisnull;
  // The casts that a comparison of two types of numbers or times brings with it.
  if (is_funcclause(expression) &&
      castNode(FuncExpr, expression)->funcformat == COERCE_IMPLICIT_CAST &&
      castNode(FuncExpr, expression)->funcid < FirstGenbkiObjectId &&
      is_never_null(query, static_cast<Node*>(linitial(castNode(FuncExpr, expression)->args)), side,
                    except))
    return true;
  const auto is_in_side = [&](Node* column) {
    const uint32 baserel = query.baserels_in(column);
    return baserel != 0 && query.baserels[*bits(baserel)].side == side;
  };
  if (IsA(expression, Var) && is_in_side(expression)) {
    const Var* var = castNode(Var, expression);
    if (compat::is_not_null(query.relation_of(var), var->varattno)) return true;
  }
  // One of our own CASE expressions takes one of its arms wherever its baserel has a row.
  if (Node* presence = presence_tested_by(expression);
      presence != nullptr && is_in_side(presence)) {
    bool are_all_set = true;
    for (const CaseWhen* arm : each<CaseWhen*>(castNode(CaseExpr, expression)->args))
      are_all_set &= is_never_null(query, as_node(arm->result), side, except);
    if (are_all_set) return true;
  }
  List* conditions = list_difference_ptr(query.sides[side].conditions, except);
  return predicate_implied_by(lappend(NIL, null_test(expression, IS_NOT_NULL)), conditions, false);
}

}  // namespace rsjoin

#include "pg/approx/implication.h"

extern "C" {
#include "utils/typcache.h"
}

namespace rsjoin {
namespace {

// Integers of all widths are in one operator family, so a cast to a wider one changes no equality.
Node* bare(Node* node) {
  node = without_relabels(node);
  const Oid function = is_funcclause(node) ? castNode(FuncExpr, node)->funcid : InvalidOid;
  return function == F_INT8_INT4 || function == F_INT8_INT2 || function == F_INT4_INT2
             ? bare(static_cast<Node*>(linitial(castNode(FuncExpr, node)->args)))
             : node;
}

// Null unless the condition is an equality of a B-tree, which is transitive within its family.
const OpExpr* as_equality(Node* condition) {
  if (!is_opclause(condition)) return nullptr;
  const OpExpr* comparison = castNode(OpExpr, condition);
  return get_mergejoin_opfamilies(comparison->opno) != NIL &&
                 op_volatile(comparison->opno) == PROVOLATILE_IMMUTABLE
             ? comparison
             : nullptr;
}

// The expression and all that the facts make equal to it, in the sense of this operator.
List* class_of(Node* expression, Oid equality, Oid collation, const List* facts) {
  // Each fact is compared with each member, so a class of thousands would take quadratic time.
  constexpr int kMostMembers = 2 * RS_MAX_BASERELS;
  List* members = lappend(NIL, bare(expression));
  for (int before = 0; std::exchange(before, list_length(members)) != list_length(members);) {
    for (Node* fact : each<Node*>(facts)) {
      if (list_length(members) >= kMostMembers) return members;
      if (!is_opclause(fact) || list_length(castNode(OpExpr, fact)->args) != 2) continue;
      Node* left = bare(get_leftop(fact));
      Node* right = bare(get_rightop(fact));
      if (list_member(members, left) == list_member(members, right)) continue;
      const OpExpr* link = as_equality(fact);
      if (link != nullptr && link->inputcollid == collation &&
          equality_ops_are_compatible(link->opno, equality))
        members = list_append_unique(list_append_unique(members, left), right);
    }
  }
  return members;
}

// Whether equal values of the column are identical. That is not so for every type: 1.0 equals 1.00,
// and -0 equals 0, but they can be told apart.
bool is_equal_only_to_itself(const Var* column) {
  switch (column->vartype) {
    case INT2OID:
    case INT4OID:
    case INT8OID:
    case UUIDOID:
    case DATEOID:
    case TIMESTAMPOID:
    case TIMESTAMPTZOID: return true;
    case TEXTOID:
    case VARCHAROID: return get_collation_isdeterministic(column->varcollid);
    default: return false;
  }
}

bool implies_as_written(List* facts, Node* condition) {
  if (list_member(facts, condition) || predicate_implied_by(lappend(NIL, condition), facts, false))
    return true;
  const OpExpr* equality = as_equality(condition);
  return equality != nullptr && !equal(bare(get_leftop(equality)), bare(get_rightop(equality))) &&
         list_member(class_of(get_leftop(equality), equality->opno, equality->inputcollid, facts),
                     bare(get_rightop(equality)));
}

}  // namespace

List* twins_of(const Var* column, const List* facts) {
  if (!is_equal_only_to_itself(column)) return NIL;
  const Oid equality = lookup_type_cache(column->vartype, TYPECACHE_EQ_OPR)->eq_opr;
  List* twins = NIL;
  for (Node* member :
       each<Node*>(class_of(as_node(copy_of(column)), equality, column->varcollid, facts)))
    if (IsA(member, Var) && !equal(member, column) && exprType(member) == column->vartype &&
        exprTypmod(member) == column->vartypmod && exprCollation(member) == column->varcollid)
      twins = lappend(twins, member);
  return twins;
}

bool implies(List* facts, Node* condition) {
  CHECK_FOR_INTERRUPTS();
  if (implies_as_written(facts, condition)) return true;
  for (const Var* column : each<Var*>(list_concat_unique(NIL, pull_var_clause(condition, 0)))) {
    for (Node* twin : each<Node*>(twins_of(column, facts))) {
      const auto swap = [&](Var* var) { return equal(var, column) ? twin : as_node(var); };
      if (implies_as_written(facts, replace_vars(condition, swap))) return true;
    }
  }
  return false;
}

}  // namespace rsjoin

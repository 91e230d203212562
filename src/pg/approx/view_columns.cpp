#include "pg/approx/view_columns.h"

#include "pg/approx/implication.h"
#include "pg/query/nullability.h"

namespace rsjoin {

ViewColumns::ViewColumns(const FlatQuery& sample, const Definition& view)
    : sample_(sample), view_(view) {
  const bool may_read_all = view.is_hypothetical() ||
                            pg_class_aclcheck(view.view, GetUserId(), ACL_SELECT) == ACLCHECK_OK;
  for (Node* output : each<Node*>(sample.outputs)) {
    const auto number = static_cast<AttrNumber>(list_length(outputs_) + 1);
    const bool may_read = may_read_all || pg_attribute_aclcheck(view.view, number, GetUserId(),
                                                                ACL_SELECT) == ACLCHECK_OK;
    outputs_ = lappend(outputs_, may_read && aliases_in(output) != 0 ? output : nullptr);
  }
  assume(sample.sides[0].conditions);
}

Node* ViewColumns::column_for(Node* expression) const {
  for (int i = 0; i < list_length(outputs_); i++) {
    if (!equal(list_nth(outputs_, i), expression)) continue;
    const auto* column = TupleDescAttr(view_.columns, i);
    return as_node(makeVar(kViewVarno, column->attnum, column->atttypid, column->atttypmod,
                           column->attcollation, 0));
  }
  return nullptr;
}

Node* ViewColumns::column_or_twin(Node* expression) const {
  if (Node* column = column_for(expression)) return column;
  if (!IsA(expression, Var)) return nullptr;
  for (Node* twin : each<Node*>(twins_of(castNode(Var, expression), facts_)))
    if (Node* column = column_for(twin)) return column;
  return nullptr;
}

// The side of the column's table; -1 unless that is a plain table of the sample.
int ViewColumns::side_of(const Var* column) const {
  for (int baserel = 0; baserel < sample_.baserel_count; baserel++)
    if (sample_.baserels[baserel].aliases == bit(column->varno - 1))
      return sample_.baserels[baserel].side;
  return -1;
}

Node* ViewColumns::has_partner(int side) {
  if (side <= 0) return side == 0 ? makeBoolConst(true, false) : nullptr;
  const uint32 baserels = sample_.own_baserels(side);
  for (Node* output : each<Node*>(outputs_))
    if (output != nullptr && (nulled_by(sample_, output) & baserels) != 0 &&
        is_never_null(sample_, output, side))
      return null_test(column_for(output), IS_NOT_NULL);
  for (const int baserel : bits(baserels)) {
    const uint32 aliases = sample_.baserels[baserel].aliases;
    if (is_single(aliases) && (view_.stored_presences() & aliases) != 0)
      return null_test(as_node(makeVar(kViewVarno, view_.presence_column(*bits(aliases)), BOOLOID,
                                       -1, InvalidOid, 0)),
                       IS_NOT_NULL);
  }
  return nullptr;
}

// A column that is never NULL in its table is NULL just where that is padded. So count(id) and
// `id IS NULL` do not need it.
Node* ViewColumns::without_value(const NullTest* test) {
  Node* column = as_node(test->arg);
  if (test->argisrow || !IsA(column, Var) || column_for(column) != nullptr) return nullptr;
  const int side = side_of(castNode(Var, column));
  if (side < 0 ||
      (castNode(Var, column)->varattno != kPresence && !is_never_null(sample_, column, side)))
    return nullptr;
  Node* is_there = has_partner(side);
  return is_there == nullptr || test->nulltesttype == IS_NOT_NULL
             ? is_there
             : as_node(make_notclause(reinterpret_cast<Expr*>(is_there)));
}

Node* ViewColumns::express(Node* expression) {
  missing = nullptr;
  Node* result = replace_nodes(expression, [&](Node* node, Index /*depth*/) -> Node* {
    if (Node* column = column_or_twin(node)) return column;
    if (IsA(node, NullTest)) return without_value(castNode(NullTest, node));
    if (!IsA(node, Var) || castNode(Var, node)->varno > sample_.alias_count) return nullptr;
    const Var* var = castNode(Var, node);
    if (Node* is_there = var->varattno == kPresence ? has_partner(side_of(var)) : nullptr)
      return by_presence(lappend(NIL, is_there), lappend(NIL, makeBoolConst(true, false)),
                         InvalidOid);
    if (missing == nullptr) missing = var;
    return nullptr;
  });
  return missing == nullptr ? result : nullptr;
}

}  // namespace rsjoin

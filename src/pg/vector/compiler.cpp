#include "pg/vector/compiler.h"

#include "pg/vector/conditionals.h"
#include "pg/vector/memo.h"
#include "pg/vector/time_fields.h"
#include "pg/vector/time_shift.h"

namespace rsjoin {
namespace {

// Each vector expression has some kilobytes of buffers, so a large statement gets only this many.
constexpr int kMostNodes = 200;

List* columns_in(Node* expression) {
  return list_concat_unique(NIL, pull_var_clause(expression, 0));
}

// Null unless the expression has exactly one column, however often.
Var* only_column(Node* expression) {
  const List* columns = columns_in(expression);
  return list_length(columns) == 1 ? linitial_node(Var, columns) : nullptr;
}

// A numeric has a dictionary too, but mostly as many values as rows, and kernels of its own.
bool has_dictionary(const Var* column) {
  return !get_typbyval(column->vartype) && getBaseType(column->vartype) != NUMERICOID;
}

// A simple CASE, or a cast to a domain or between arrays, passes a value to the expressions in it.
bool has_placeholder(Node* expression) {
  return any_node(expression, [](Node* node) {
    return IsA(node, CaseTestExpr) || IsA(node, CoerceToDomainValue);
  });
}

TruthTable truth_table(BoolTestType test) {
  using T = TruthTable;
  switch (test) {
    case IS_TRUE: return {T::kFalse, T::kFalse, T::kTrue};
    case IS_NOT_TRUE: return {T::kTrue, T::kTrue, T::kFalse};
    case IS_FALSE: return {T::kFalse, T::kTrue, T::kFalse};
    case IS_NOT_FALSE: return {T::kTrue, T::kFalse, T::kTrue};
    case IS_UNKNOWN: return {T::kTrue, T::kFalse, T::kFalse};
    default: return {T::kFalse, T::kTrue, T::kTrue};
  }
}

}  // namespace

VectorCompiler::Compiled VectorCompiler::compile(Node* expression) {
  is_vectorised_ = true;
  Operand* compiled = operand(expression);
  return {compiled, is_vectorised_};
}

Operand* VectorCompiler::operand(Node* expression) {
  return create<Operand>(node(expression), exprType(expression));
}

List* VectorCompiler::operands(const List* expressions) {
  List* compiled = NIL;
  for (Node* expression : each<Node*>(expressions))
    compiled = lappend(compiled, operand(expression));
  return compiled;
}

VectorExpr* VectorCompiler::node(Node* expression) {
  check_stack_depth();
  expression = without_relabels(expression);
  if (IsA(expression, Var)) return column(castNode(Var, expression));
  nodes_++;
  if (!contain_var_clause(expression)) return make_constant(expression, parent_);
  VectorExpr* made = memo(expression);
  if (made == nullptr) made = per_dictionary_value(expression);
  if (made == nullptr && nodes_ + count_nodes(expression, kMostNodes) <= kMostNodes) {
    made = per_day(expression);
    if (made == nullptr) made = conditional(expression);
    if (made == nullptr) made = kernel(expression);
  }
  if (made == nullptr) made = per_small_value(expression);
  return made != nullptr ? made : row_by_row(expression);
}

ColumnExpr* VectorCompiler::column(const Var* var) {
  const int field = definition_.field_of(var);
  for (ColumnExpr* known : each<ColumnExpr*>(columns_))
    if (known->field() == field) return known;
  columns_ = lappend(columns_, create<ColumnExpr>(field));
  return static_cast<ColumnExpr*>(llast(columns_));
}

// Wherever the expression has one of `inputs`, it takes that as given.
ScalarExpr* VectorCompiler::scalar(Node* expression, const List* inputs) const {
  List* types = NIL;
  for (const Node* input : each<Node*>(inputs)) types = lappend_oid(types, exprType(input));
  Node* over_inputs = replace_nodes(expression, [&](Node* node, Index /*depth*/) -> Node* {
    for (int i = 0; i < list_length(inputs); i++)
      if (equal(node, list_nth(inputs, i))) return input_var(i, node);
    return nullptr;
  });
  return create<ScalarExpr>(over_inputs, types, parent_);
}

// Finding a row's result costs about as much as a few calls, and each memo may take some megabytes.
VectorExpr* VectorCompiler::memo(Node* expression) {
  constexpr int kLeastNodes = 24, kMostMemos = 4;
  if (is_in_memo_ || memos_ == kMostMemos || count_nodes(expression, kLeastNodes) < kLeastNodes)
    return nullptr;
  List *inputs = NIL, *lengths = NIL;
  for (const Var* var : each<Var*>(pull_var_clause(expression, 0))) {
    if (!has_dictionary(var)) return nullptr;
    if (list_member_ptr(inputs, column(var))) continue;
    inputs = lappend(inputs, column(var));
    lengths = lappend_int(lengths, get_typlen(var->vartype));
  }
  memos_++;
  is_in_memo_ = true;
  VectorExpr* plain = node(expression);
  is_in_memo_ = false;
  return make_memo(inputs, lengths, plain, exprType(expression));
}

VectorExpr* VectorCompiler::per_dictionary_value(Node* expression) {
  Var* var = only_column(expression);
  if (var == nullptr || !has_dictionary(var)) return nullptr;
  return make_per_value(column(var), scalar(expression, lappend(NIL, var)));
}

// If an expression asks a timestamp only for its date, any timestamp of a day can stand for all of
// them. If it asks for the hour too, the same holds for each hour.
VectorExpr* VectorCompiler::per_day(Node* expression) {
  Node* time = nullptr;
  Node* local = nullptr;
  bool has_other_use = false, uses_hour = false;
  const auto is_date_function = [](Node* node) { return date_function_argument(node).number >= 0; };
  replace_nodes(expression, [&](Node* node, Index /*depth*/) -> Node* {
    const TimeArgument argument = date_function_argument(node);
    has_other_use |= IsA(node, Var);
    if (argument.number < 0 || !contain_var_clause(node)) return nullptr;
    Node* own = argument_of(node, argument.number);
    if (any_node(own, is_date_function) || has_placeholder(own)) return nullptr;
    has_other_use |= time != nullptr && !(equal(own, time) && equal(argument.local, local));
    time = own;
    local = argument.local;
    uses_hour |= argument.uses_hour;
    return node;
  });
  if (time == nullptr || has_other_use) return nullptr;
  const Kernel periods = period_kernel(local, uses_hour);
  auto* key =
      create<Operand>(make_kernel_call(periods, operands(periods.arguments), parent_), INT8OID);
  return make_per_value(make_encoder(key, operand(time)), scalar(expression, lappend(NIL, time)));
}

VectorExpr* VectorCompiler::conditional(Node* expression) {
  using T = TruthTable;
  if (is_notclause(expression))
    return make_test(operand(as_node(get_notclausearg(expression))),
                     {T::kNull, T::kTrue, T::kFalse});
  if (IsA(expression, BoolExpr))
    return make_and_or(castNode(BoolExpr, expression)->boolop,
                       operands(castNode(BoolExpr, expression)->args));
  if (IsA(expression, CoalesceExpr))
    return make_coalesce(operands(castNode(CoalesceExpr, expression)->args));
  if (IsA(expression, BooleanTest)) {
    const BooleanTest* test = castNode(BooleanTest, expression);
    return make_test(operand(as_node(test->arg)), truth_table(test->booltesttype));
  }
  if (IsA(expression, NullTest) && !castNode(NullTest, expression)->argisrow) {
    const NullTest* test = castNode(NullTest, expression);
    return make_test(operand(as_node(test->arg)),
                     truth_table(test->nulltesttype == IS_NULL ? IS_UNKNOWN : IS_NOT_UNKNOWN));
  }
  if (IsA(expression, NullIfExpr)) {
    OpExpr* equality = &(*makeNode(OpExpr) = *castNode(NullIfExpr, expression));
    NodeSetTag(equality, T_OpExpr);
    equality->opresulttype = BOOLOID;
    equality->opcollid = InvalidOid;
    Node* first = get_leftop(equality);
    List* results = lappend(lappend(NIL, makeNullConst(exprType(first), -1, InvalidOid)), first);
    return make_case(operands(lappend(NIL, equality)), operands(results));
  }
  if (!IsA(expression, CaseExpr) || castNode(CaseExpr, expression)->arg != nullptr) return nullptr;
  List* conditions = NIL;
  List* results = NIL;
  for (const CaseWhen* arm : each<CaseWhen*>(castNode(CaseExpr, expression)->args)) {
    conditions = lappend(conditions, arm->expr);
    results = lappend(results, arm->result);
  }
  return make_case(operands(conditions),
                   operands(lappend(results, castNode(CaseExpr, expression)->defresult)));
}

VectorExpr* VectorCompiler::kernel(Node* expression) {
  if (Node* shifts = as_simple_shifts(expression)) return node(shifts);
  if (const int number = shifted_argument(expression); number >= 0) {
    Node* time = argument_of(expression, number);
    return make_time_shift(operand(time), scalar(expression, lappend(NIL, time)));
  }
  for (const auto find : {arithmetic_kernel, comparison_kernel, cast_kernel, time_field_kernel})
    if (const Kernel found = find(expression); found.run != nullptr)
      return make_kernel_call(found, operands(found.arguments), parent_);
  return nullptr;
}

VectorExpr* VectorCompiler::per_small_value(Node* expression) {
  Var* var = only_column(expression);
  if (var == nullptr || !get_typbyval(var->vartype) || get_typlen(var->vartype) > 4 ||
      is_float(getBaseType(var->vartype)))
    return nullptr;
  Operand* values = operand(as_node(var));
  return make_per_value(make_encoder(values, values), scalar(expression, lappend(NIL, var)));
}

VectorExpr* VectorCompiler::row_by_row(Node* expression) {
  is_vectorised_ = false;
  const List* vars = columns_in(expression);
  List* inputs = NIL;
  for (const Var* var : each<Var*>(vars))
    inputs = lappend(inputs, static_cast<VectorExpr*>(column(var)));
  return make_row_by_row(inputs, scalar(expression, vars));
}

}  // namespace rsjoin

#include "pg/scan/vector_quals.h"

#include "pg/read/projection.h"
#include "pg/scan/range_filter.h"

extern "C" {
#include "optimizer/clauses.h"
#include "utils/array.h"
}

namespace rsjoin {

// A comparison is for a column that is passed by value. Any other column has a dictionary, so its
// condition is run as it is, once for each distinct value of a batch, and looked up for the rest.
struct VectorQuals::Test {
  int column;  // of the slot
  int field;
  ExprState* expression;  // the value to compare with, or else the condition
  bool is_list;
  RangeFilter comparison;
};

namespace {

constexpr std::array<Oid, 6> kNumericComparisons = {F_NUMERIC_EQ, F_NUMERIC_NE, F_NUMERIC_LT,
                                                    F_NUMERIC_LE, F_NUMERIC_GT, F_NUMERIC_GE};

bool is_fixed_for_a_scan(Node* expression) {
  return !contain_var_clause(expression) && !contain_volatile_functions(expression) &&
         !contain_subplans(expression);
}

// PostgreSQL does not call numeric's comparisons leakproof, but none of them can raise an error.
bool is_harmless(Node* condition) {
  if (!contain_leaked_vars(condition)) return true;
  const List* arguments = IsA(condition, OpExpr) ? castNode(OpExpr, condition)->args : NIL;
  for (Node* argument : each<Node*>(arguments))
    if (contain_leaked_vars(argument)) return false;
  return arguments != NIL && std::count(kNumericComparisons.begin(), kNumericComparisons.end(),
                                        castNode(OpExpr, condition)->opfuncid) != 0;
}

}  // namespace

VectorQuals::VectorQuals(List* outputs, ScanState& scan)
    : outputs_(outputs),
      scan_(scan),
      values_(
          AllocSetContextCreate(CurrentMemoryContext, "rsjoin early filter", ALLOCSET_SMALL_SIZES)),
      passed_() {}

bool VectorQuals::is_stored(const Node* node) const {
  if (!IsA(node, Var)) return false;
  const int column = reinterpret_cast<const Var*>(node)->varattno - 1;
  return IsA(without_relabels(static_cast<Node*>(list_nth(outputs_, column))), Var);
}

VectorQuals::Test* VectorQuals::as_comparison(Node* condition) const {
  const bool is_list = IsA(condition, ScalarArrayOpExpr);
  if (!is_list && !is_opclause(condition)) return nullptr;
  const List* arguments =
      is_list ? castNode(ScalarArrayOpExpr, condition)->args : castNode(OpExpr, condition)->args;
  Oid op =
      is_list ? castNode(ScalarArrayOpExpr, condition)->opno : castNode(OpExpr, condition)->opno;
  if (list_length(arguments) != 2) return nullptr;
  auto* column = static_cast<Node*>(linitial(arguments));
  auto* value = static_cast<Node*>(lsecond(arguments));
  if (!is_list && !is_stored(without_relabels(column))) {
    std::swap(column, value);
    op = get_commutator(op);
  }
  column = without_relabels(column);
  if (!OidIsValid(op) || !is_stored(column) || !is_fixed_for_a_scan(value)) return nullptr;
  Oid column_type = InvalidOid;
  Oid value_type = InvalidOid;
  op_input_types(op, &column_type, &value_type);
  auto* test = make<Test>();
  if (!test->comparison.prepare(column_type, op, value_type) ||
      (is_list && !test->comparison.takes_list(castNode(ScalarArrayOpExpr, condition)->useOr)))
    return nullptr;
  test->column = castNode(Var, column)->varattno - 1;
  test->expression = ExecInitExpr(reinterpret_cast<Expr*>(value), &scan_.ps);
  test->is_list = is_list;
  return test;
}

VectorQuals::Test* VectorQuals::as_lookup(Node* condition) const {
  const List* vars = pull_var_clause(condition, 0);
  const Var* column = vars != NIL ? linitial_node(Var, vars) : nullptr;
  for (const Var* var : each<Var*>(vars))
    if (var->varattno != column->varattno) return nullptr;
  if (column == nullptr || !is_stored(reinterpret_cast<const Node*>(column)) ||
      get_typbyval(column->vartype) || !is_harmless(condition) ||
      contain_volatile_functions(condition) || contain_subplans(condition))
    return nullptr;
  auto* test = make<Test>();
  test->column = column->varattno - 1;
  test->expression = ExecInitQual(lappend(NIL, condition), &scan_.ps);
  return test;
}

VectorQuals::Verdict VectorQuals::offer(Node* condition) {
  if (Test* test = as_comparison(condition)) {
    comparisons_ = lappend(comparisons_, test);
    return test->comparison.is_lossy() ? kNarrowed : kTaken;
  }
  Test* test = as_lookup(condition);
  if (test != nullptr) lookups_ = lappend(lookups_, test);
  return test != nullptr ? kTaken : kRefused;
}

void VectorQuals::bind(const Definition& definition, List* outputs) {
  for (Test* test : each<Test*>(list_concat_copy(comparisons_, lookups_))) {
    test->field = plain_field(definition, static_cast<Node*>(list_nth(outputs, test->column)));
    if (test->field < 0)
      ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
              errmsg("sample \"%s\" was changed during this statement", name_of(definition.view)),
              errhint("Run the statement again."));
  }
}

// Computes the values of all comparisons at once, so that an error in one tells nothing of the rows
// that passed another.
void VectorQuals::find_values() {
  MemoryContextReset(values_);
  in_context(values_, [&] {
    for (Test* test : each<Test*>(comparisons_)) {
      bool is_null = false;
      Datum value = ExecEvalExprSwitchContext(test->expression, scan_.ps.ps_ExprContext, &is_null);
      Datum* values = &value;
      bool* nulls = &is_null;
      int count = 1;
      if (test->is_list && !is_null) {
        ArrayType* array = DatumGetArrayTypeP(value);
        int16 length = 0;
        bool by_value = false;
        char alignment = 0;
        get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &by_value, &alignment);
        deconstruct_array(array, ARR_ELEMTYPE(array), length, by_value, alignment, &values, &nulls,
                          &count);
      }
      test->comparison.set_values(values, nulls, count);
    }
  });
  has_values_ = true;
}

uint32 VectorQuals::look_up(const Test& test, const ColumnarRows& rows, const ColumnBatch& batch,
                            uint32 count) {
  constexpr uint8 kUnknown = 2;
  const BatchColumn& field = batch.field(test.field);
  TupleTableSlot* slot = ExecStoreVirtualTuple(ExecClearTuple(scan_.ss_ScanTupleSlot));
  scan_.ps.ps_ExprContext->ecxt_scantuple = slot;
  std::array<uint8, kBatchRows + 1> verdicts;  // for each code, and then for NULL
  std::fill_n(verdicts.begin(), field.entry_count + 1, kUnknown);
  uint32 left = 0;
  for (uint32 i = 0; i < count; i++) {
    const uint16 row = passed_[left] = passed_[i];
    const bool is_null = field.nulls != 0 && batch.at<bool>(field.nulls)[row];
    uint8& verdict = verdicts[is_null ? field.entry_count : batch.at<uint16>(field.values)[row]];
    if (verdict == kUnknown) {
      slot->tts_values[test.column] =
          rows.get(batch, test.field, row, &slot->tts_isnull[test.column]);
      verdict = ExecQualAndReset(test.expression, scan_.ps.ps_ExprContext) ? 1 : 0;
    }
    left += verdict;
  }
  return left;
}

void VectorQuals::prefetch(const ColumnBatch& batch) const {
  for (const Test* test : each<Test*>(comparisons_)) {
    const BatchColumn& field = batch.field(test->field);
    for (uint32 offset = 0; offset < batch.rows * field.width; offset += 64)
      __builtin_prefetch(batch.at<char>(field.values + offset), 0, 2);
  }
}

const uint16* VectorQuals::filter(const ColumnarRows& rows, const ColumnBatch& batch,
                                  uint32* count) {
  if (!has_values_) find_values();
  std::array<uint8, kBatchRows> mask{};
  std::fill_n(mask.begin(), *count, 1);
  for (const Test* test : each<Test*>(comparisons_))
    test->comparison.apply(batch, batch.field(test->field), mask.data());
  uint32 left = 0;
  for (uint32 start = 0; start < kBatchRows; start += sizeof(uint64)) {
    uint64 any = 0;
    memcpy(&any, &mask[start], sizeof any);
    for (uint32 row = start; any != 0 && row < start + sizeof any; row++) {
      passed_[left] = static_cast<uint16>(row);
      left += mask[row];
    }
  }
  for (const Test* test : each<Test*>(lookups_)) left = look_up(*test, rows, batch, left);
  *count = left;
  return passed_.data();
}

}  // namespace rsjoin

// The vector expressions that leave the work to PostgreSQL's own evaluator: once for the statement,
// once for each distinct value, or once for each row.
#pragma once

#include "pg/vector/id_table.h"

namespace rsjoin {

// An expression whose Vars number its inputs from 1.
class ScalarExpr {
 public:
  // `parent` provides the statement's parameters.
  ScalarExpr(Node* expression, const List* input_types, PlanState* parent);

  void set(int input, Datum value, bool is_null) {
    slot_->tts_values[input] = value;
    slot_->tts_isnull[input] = is_null;
  }
  // The result may point into an input, or into the current memory context.
  Datum run(bool* is_null);
  // The same, as a copy in `home`.
  Datum run_and_keep(MemoryContext home, bool* is_null);

 private:
  ExprState* state_;
  TupleTableSlot* slot_;
  ExprContext* context_;
  int16 length_;
  bool by_value_;
};

// The Var for input `number`, counted from 0, which has the type of `like`.
Node* input_var(int number, const Node* like);

// An expression without columns. It is evaluated when a row first needs it.
VectorExpr* make_constant(Node* expression, PlanState* parent);

// An expression of one input, which is evaluated once for each of that input's codes. The input
// must give kCoded.
VectorExpr* make_per_value(VectorExpr* input, ScalarExpr* expression);

// Gives kCoded: one code for all rows that have the same `key`, which stands for the `value` of the
// first of them. Both must be passed by value, and be NULL in the same rows.
VectorExpr* make_encoder(Operand* key, Operand* value);

// Evaluates an expression row by row, over the vectors of its inputs.
class RowByRow {
 public:
  explicit RowByRow(ScalarExpr* expression) : expression_(expression) {}
  Vector run(const Vector* inputs, int input_count, uint32 count, Mask active);

 private:
  ScalarExpr* expression_;
  PerRow<int64> values_;
  PerRow<uint8> nulls_;
};
VectorExpr* make_row_by_row(const List* inputs, ScalarExpr* expression);

}  // namespace rsjoin

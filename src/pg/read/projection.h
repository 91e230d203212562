// Turns the rows of batches into the view's columns, by the query's select list.
//
// As in any view, the select list runs as the reader. Its inputs never leave this class.
#pragma once

#include "pg/engine/join_row.h"
#include "pg/image/column_batch.h"

namespace rsjoin {

// The outputs with these numbers. A call of rsjoin_rows says itself which types it expects, so this
// raises unless they are the outputs' own.
List* outputs_for(const Definition& definition, const List* numbers, TupleDesc expected);

// The field that an output is, or -1 if it has to be computed.
int plain_field(const Definition& definition, Node* output);

class Projection {
 public:
  // `outputs` are expressions of the definition. Allocates in the current memory context.
  Projection(const Definition& definition, List* outputs, const ColumnarRows& rows);

  void turn_to(const ColumnBatch& batch) { batch_ = &batch; }
  // Brings the columns of a few rows of that batch into the cache, all side by side.
  void prefetch(const uint16* rows, uint32 count) const;
  // Moves to a row of the batch that turn_to chose.
  void move_to(uint32 row) {
    row_ = row;
    if (evaluator_ != nullptr) begin_row();
  }
  // The row's outputs from `first` up to `end`. They last until the next row.
  void compute(int first, int end, Datum* values, bool* nulls) {
    for (int i = first; i < end; i++)
      values[i] = outputs_[i].value.state == nullptr
                      ? rows_.get(*batch_, outputs_[i].value.column, row_, &nulls[i])
                      : evaluate(outputs_[i], &nulls[i]);
  }
  void compute_row(uint32 position, Datum* values, bool* nulls) {
    turn_to(rows_.batch_of(position));
    move_to(position % kBatchRows);
    compute(0, count_, values, nulls);
  }

 private:
  struct Output {
    JoinRow::Value value;
    List* fields;  // that an expression takes
  };
  void begin_row();
  Datum evaluate(const Output& output, bool* is_null);
  void check_row_types() const;

  const Definition& definition_;
  ColumnarRows rows_;
  const ColumnBatch* batch_ = nullptr;
  uint32 row_ = 0;
  Output* outputs_;
  int count_ = 0;
  JoinRow* evaluator_ = nullptr;  // if any output is an expression
  bool forms_whole_rows_ = false;
  const char* hidden_in_ = nullptr;  // the sample's name, if the reader is not to see errors
};

// One output: to_jsonb of a row with the view's column names.
List* as_jsonb(const Definition& definition);

}  // namespace rsjoin

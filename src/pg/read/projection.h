// Turns copied rows into the view's columns, by the query's select list.
//
// As in any view, the select list runs as the reader. Its inputs never leave this class.
#pragma once

#include "pg/apply/join_row.h"
#include "pg/copy/rows.h"

namespace rsjoin {

// The outputs with these numbers. A call of rsjoin_rows says itself which types it expects, so this
// raises unless they are the outputs' own.
List* outputs_for(const Definition& definition, const List* numbers, TupleDesc expected);

class Projection {
 public:
  // `outputs` are expressions of the definition. Allocates in the current memory context.
  Projection(const Definition& definition, List* outputs, const Rows& rows);

  // Moves on to the next row.
  void advance() {
    if (forms_whole_rows_ && !definition_.valid) check_row_types();
    row_.reset();
    for (uint32 rest = stored_; rest != 0; rest &= rest - 1) {
      const char* row = read_row(rows_, at_);
      if ((needed_ & rest & -rest) != 0) row_.load_unit(__builtin_ctz(rest), row);
    }
  }
  // The row's outputs from `first` up to `end`. They last until the next row.
  void compute(int first, int end, Datum* values, bool* nulls) const {
    for (int i = first; i < end; i++) values[i] = row_.get(outputs_[i], &nulls[i]);
  }
  void next(Datum* values, bool* nulls) {
    advance();
    compute(0, count_, values, nulls);
  }

  void rewind() { at_ = 0; }

 private:
  void check_row_types() const;

  const Definition& definition_;
  bool forms_whole_rows_ = false;
  JoinRow row_;
  Rows rows_;
  uint32 stored_, needed_;  // units
  JoinRow::Value* outputs_;
  int count_ = 0;
  size_t at_ = 0;
};

}  // namespace rsjoin

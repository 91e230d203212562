// Evaluates a definition's expressions over rows in the stored format.
#pragma once

#include "pg/definition/definition.h"

extern "C" {
#include "utils/expandeddatum.h"
}

namespace rsjoin {

// The columns of one join row, alias after alias, and the context that expressions run in.
class JoinRow {
 public:
  // Allocates in the current memory context.
  explicit JoinRow(const Definition& definition);

  // An expression, or with no `state` simply a column.
  struct Value {
    ExprState* state;
    int column;
    int16 length;  // of its type
  };
  Value prepare(Node* expression) const;
  // Conditions are tested in PostgreSQL's order, after those in `first`.
  ExprState* prepare_all(List* conditions, List* first = NIL) const;

  // Frees what earlier rows and results took.
  void reset() { ResetExprContext(context_); }
  // Loads one alias's columns. A null `row` is a pad, whose columns are all NULL.
  void load(int alias, const void* row) {
    const int start = starts_[alias];
    slot_->tts_isnull[start - 1] = row == nullptr;
    if (row == nullptr) {
      std::fill_n(slot_->tts_isnull + start, definition_.table_of(alias).column_count, true);
      return;
    }
    MemoryContext previous = MemoryContextSwitchTo(context_->ecxt_per_tuple_memory);
    decode_row(definition_.table_of(alias), row, slot_->tts_values + start,
               slot_->tts_isnull + start);
    MemoryContextSwitchTo(previous);
  }
  // Loads what the core has stored.
  void load_baserel(int baserel, const void* stored) {
    for (const int alias : bits(definition_.baserels[baserel].aliases))
      load(alias, definition_.row_in(baserel, alias, stored));
  }
  void set(int field, Datum value, bool is_null) {
    slot_->tts_values[field] = value;
    slot_->tts_isnull[field] = is_null;
  }
  // An expression may give an expanded array or record that its receiver is free to change or keep.
  // Ours may have several receivers, so it is handed over as read-only.
  Datum get(Value value, bool* is_null) const {
    if (value.state != nullptr) {
      const Datum result = ExecEvalExprSwitchContext(value.state, context_, is_null);
      return MakeExpandedObjectReadOnly(result, *is_null, value.length);
    }
    *is_null = slot_->tts_isnull[value.column];
    return slot_->tts_values[value.column];
  }
  bool holds(ExprState* conditions) const { return ExecQual(conditions, context_); }
  MemoryContext memory() const { return context_->ecxt_per_tuple_memory; }

 private:
  Node* plan(Node* expression) const;

  const Definition& definition_;
  std::array<int, RS_MAX_BASERELS> starts_;  // of each alias's columns, which follow its presence
  TupleTableSlot* slot_;
  ExprContext* context_;
};

}  // namespace rsjoin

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
  void load(int alias, const void* row) {
    MemoryContext previous = MemoryContextSwitchTo(context_->ecxt_per_tuple_memory);
    decode_row(definition_.table_of(alias), row, slot_->tts_values + starts_[alias],
               slot_->tts_isnull + starts_[alias]);
    MemoryContextSwitchTo(previous);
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
  std::array<int, RS_MAX_ALIASES> starts_;
  TupleTableSlot* slot_;
  ExprContext* context_;
};

// Keys, filters and the predicate. Where the definition runs code, use it in the owner's sandbox.
class Evaluator {
 public:
  explicit Evaluator(const Definition& definition);

  // The aliases that take a row of a table, and the keys that they need.
  uint32 admit(int table, const void* row, uint64* keys);
  // Whether a join row, one value for each alias, is in the result.
  bool accepts(const rs_value* row);

 private:
  struct KeyPlan {
    JoinRow::Value value;
    uint32 aliases;  // that use it
    Oid collation, widened_to;
    FmgrInfo* hash;
  };
  struct TablePlan {
    uint32 filtered;  // aliases
    int key_count;
    KeyPlan* keys;
  };

  void prepare_keys(int table);

  const Definition& definition_;
  JoinRow row_;
  std::array<ExprState*, RS_MAX_ALIASES> filters_{};
  std::array<TablePlan, RS_MAX_ALIASES> tables_{};
  ExprState* predicate_;
  uint32 predicate_aliases_;
};

}  // namespace rsjoin

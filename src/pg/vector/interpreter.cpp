#include "pg/vector/interpreter.h"

#include "pg/support/datums.h"

extern "C" {
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

bool is_active(Mask active, uint32 row) { return active == nullptr || active[row] != 0; }

class Constant final : public VectorExpr {
 public:
  Constant(Node* expression, PlanState* parent)
      : expression_(expression, NIL, parent),
        home_(CurrentMemoryContext),
        is_numeric_(getBaseType(exprType(expression)) == NUMERICOID) {
    values_.fill(0);
    nulls_.fill(1);
    value_ = is_numeric_ ? Vector::of_decimals(values_.data(), nulls_.data(), 0, nullptr)
                         : Vector::of_datums(values_.data(), nulls_.data());
  }

  Vector evaluate(const Selection& selection, Mask active) override {
    if (is_known_ || (active != nullptr && memchr(active, 1, selection.count) == nullptr))
      return value_;
    bool is_null = false;
    const Datum value = expression_.run_and_keep(home_, &is_null);
    is_known_ = true;
    if (is_null) return value_;
    int64 scaled = 0;
    uint8 shown = 0;
    const int scale = is_numeric_ ? to_common_scale(&value, nullptr, 1, &scaled, &shown) : -1;
    values_.fill(scale >= 0 ? scaled : static_cast<int64>(value));
    return value_ = scale >= 0 ? Vector::of_decimals(values_.data(), nullptr, scale, nullptr)
                               : Vector::of_datums(values_.data(), nullptr);
  }

 private:
  ScalarExpr expression_;
  MemoryContext home_;
  bool is_numeric_, is_known_ = false;
  Vector value_{};
  PerRow<int64> values_;
  PerRow<uint8> nulls_;
};

// A code that no active row has had yet stands for NULL. To evaluate it ahead might raise an error
// that a CASE or a condition is there to prevent.
class PerValue final : public VectorExpr {
 public:
  PerValue(VectorExpr* input, ScalarExpr* expression)
      : input_(input),
        expression_(expression),
        home_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin dictionary",
                                    ALLOCSET_SMALL_SIZES)) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    const Vector input = input_->evaluate(selection, active);
    Assert(input.form == Vector::kCoded);
    const VectorDictionary& inputs = *input.dictionary;
    if (std::exchange(input_epoch_, inputs.epoch) != inputs.epoch) {
      results_.begin_epoch();
      is_known_.clear();
      known_count_ = 0;
      MemoryContextReset(home_);
    }
    results_.values.grow_to(inputs.size());
    results_.nulls.grow_to(inputs.size(), 1);
    is_known_.grow_to(inputs.size());
    for (uint32 row = 0; row < selection.count && known_count_ < inputs.size(); row++) {
      const uint32 code = input.codes[row];
      if (is_known_[code] || !is_active(active, row)) continue;
      bool is_null = false;
      expression_->set(0, inputs.values[code], inputs.nulls[code] != 0);
      results_.values[code] = expression_->run_and_keep(home_, &is_null);
      results_.nulls[code] = static_cast<uint8>(is_null);
      is_known_[code] = true;
      known_count_++;
    }
    return Vector::of_codes(input.codes, &results_);
  }

 private:
  VectorExpr* input_;
  ScalarExpr* expression_;
  MemoryContext home_;
  uint64 input_epoch_ = UINT64_MAX;
  VectorDictionary results_{};
  Array<bool> is_known_;
  uint32 known_count_ = 0;
};

class Encoder final : public VectorExpr {
 public:
  Encoder(Operand* key, Operand* value) : key_(key), value_(value) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    // This bounds the memory here and in the PerValue above, and has room for a year's hours.
    constexpr uint32 kMostCodes = 16384;
    if (ids_.size() > kMostCodes) {
      ids_.clear();
      dictionary_.begin_epoch();
    }
    const Vector keys = key_->evaluate(selection, active);
    // An inactive row's key and value need not belong together, so it counts as NULL.
    Mask nulls = keys.nulls;
    PerRow<uint8> skipped;
    if (active != nullptr) {
      for (uint32 row = 0; row < selection.count; row++) skipped[row] = active[row] ^ 1;
      nulls = either(skipped.data(), nulls, selection.count, skipped.data());
    }
    ids_.encode(keys.values, nulls, selection.count, codes_.data());
    if (ids_.size() > dictionary_.size()) {
      const Vector values = value_ == key_ ? keys : value_->evaluate(selection, active);
      for_each_new_id(codes_.data(), dictionary_.size(), ids_.size(), [&](uint32 row) {
        dictionary_.values.push_back(values.values[row]);
        dictionary_.nulls.push_back(nulls != nullptr ? nulls[row] : 0);
      });
    }
    return Vector::of_codes(codes_.data(), &dictionary_);
  }

 private:
  Operand *key_, *value_;
  IdTable ids_;
  VectorDictionary dictionary_{};
  PerRow<uint32> codes_;
};

class Interpreted final : public VectorExpr {
 public:
  Interpreted(const List* inputs, ScalarExpr* expression)
      : inputs_(inputs), vectors_(make<Vector>(list_length(inputs))), rows_(expression) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    Vector* next = vectors_;
    for (VectorExpr* input : each<VectorExpr*>(inputs_))
      *next++ = input->evaluate(selection, active);
    return rows_.run(vectors_, list_length(inputs_), selection.count, active);
  }

 private:
  const List* inputs_;
  Vector* vectors_;
  RowByRow rows_;
};

}  // namespace

ScalarExpr::ScalarExpr(Node* expression, const List* input_types, PlanState* parent)
    : state_(ExecInitExprWithParams(reinterpret_cast<Expr*>(expression),
                                    parent->state->es_param_list_info)),
      context_(make<ExprContext>()) {
  TupleDesc inputs = CreateTemplateTupleDesc(list_length(input_types));
  for (int i = 0; i < list_length(input_types); i++)
    TupleDescInitEntry(inputs, static_cast<AttrNumber>(i + 1), nullptr,
                       list_nth_oid(input_types, i), -1, 0);
  slot_ = ExecStoreAllNullTuple(MakeSingleTupleTableSlot(inputs, &TTSOpsVirtual));
  *context_ = *parent->ps_ExprContext;
  context_->ecxt_scantuple = slot_;
  get_typlenbyval(exprType(expression), &length_, &by_value_);
}

// An expanded array or record may be changed by whoever gets it, so it is flattened.
Datum ScalarExpr::run(bool* is_null) {
  context_->ecxt_per_tuple_memory = CurrentMemoryContext;
  const Datum result = ExecEvalExpr(state_, context_, is_null);
  if (*is_null) return 0;
  if (by_value_) return sign_extended(result, length_);
  return length_ == -1 && VARATT_IS_EXTERNAL(DatumGetPointer(result))
             ? PointerGetDatum(PG_DETOAST_DATUM_PACKED(result))
             : result;
}

Datum ScalarExpr::run_and_keep(MemoryContext home, bool* is_null) {
  Datum result = run(is_null);
  if (!*is_null && !by_value_)
    in_context(home, [&] { result = datumCopy(result, false, length_); });
  return result;
}

Node* input_var(int number, const Node* like) {
  return as_node(makeVar(1, static_cast<AttrNumber>(number + 1), exprType(like), exprTypmod(like),
                         exprCollation(like), 0));
}

Vector RowByRow::run(const Vector* inputs, int input_count, uint32 count, Mask active) {
  bool has_nulls = false;
  for (uint32 row = 0; row < count; row++) {
    bool is_null = true;
    values_[row] = 0;
    if (is_active(active, row)) {
      CHECK_FOR_INTERRUPTS();
      for (int i = 0; i < input_count; i++) {
        const bool lacks_value = inputs[i].is_null(row);
        expression_->set(i, lacks_value ? 0 : inputs[i].datum(row), lacks_value);
      }
      values_[row] = static_cast<int64>(expression_->run(&is_null));
    }
    nulls_[row] = static_cast<uint8>(is_null);
    has_nulls |= is_null;
  }
  return Vector::of_datums(values_.data(), has_nulls ? nulls_.data() : nullptr);
}

VectorExpr* make_constant(Node* expression, PlanState* parent) {
  return create<Constant>(expression, parent);
}
VectorExpr* make_per_value(VectorExpr* input, ScalarExpr* expression) {
  return create<PerValue>(input, expression);
}
VectorExpr* make_encoder(Operand* key, Operand* value) { return create<Encoder>(key, value); }
VectorExpr* make_row_by_row(const List* inputs, ScalarExpr* expression) {
  return create<Interpreted>(inputs, expression);
}

}  // namespace rsjoin

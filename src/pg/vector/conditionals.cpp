#include "pg/vector/conditionals.h"

namespace rsjoin {
namespace {

const PerRow<uint8> kNoRows{};

Mask or_none(Mask mask) { return mask != nullptr ? mask : kNoRows.data(); }

void copy_active(Mask active, uint32 count, uint8* out) {
  active != nullptr ? memcpy(out, active, count) : memset(out, 1, count);
}

// Takes the rows of `taken` out of `open`, and returns whether any is left.
bool close_rows(uint8* __restrict open, Mask __restrict taken, uint32 count) {
  uint8 any = 0;
  for (uint32 row = 0; row < count; row++) any |= open[row] &= taken[row] ^ 1;
  return any != 0;
}

// As in PostgreSQL, an argument is evaluated only for the rows that the earlier ones left open.
class AndOr final : public VectorExpr {
 public:
  AndOr(BoolExprType type, const List* arguments)
      : deciding_(type == OR_EXPR ? 1 : 0), arguments_(arguments) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    const uint32 count = selection.count;
    const int64 deciding = deciding_;
    PerRow<uint8> open;
    uint8* __restrict nulls = nulls_.data();
    copy_active(active, count, open.data());
    memset(nulls, 0, count);
    bool has_nulls = false;
    Mask asked = active;
    for (Operand* argument : each<Operand*>(arguments_)) {
      const Vector value = argument->evaluate(selection, std::exchange(asked, open.data()));
      const Mask unknown = or_none(value.nulls);
      has_nulls |= value.nulls != nullptr;
      for (uint32 row = 0; row < count; row++) {
        open[row] &= unknown[row] | static_cast<uint8>(value.values[row] != deciding);
        nulls[row] = (nulls[row] | unknown[row]) & open[row];
      }
    }
    for (uint32 row = 0; row < count; row++) values_[row] = deciding ^ open[row];
    return Vector::of_datums(values_.data(), has_nulls ? nulls : nullptr);
  }

 private:
  int64 deciding_;  // the value of an argument that settles the result
  const List* arguments_;
  PerRow<int64> values_;
  PerRow<uint8> nulls_;
};

// Puts a result together from vectors that each give some of its rows.
class VectorMerger {
 public:
  void begin(uint32 count) {
    count_ = count;
    result_ = Vector::of_decimals(values_.data(), nulls_.data(), 0, display_scales_.data());
    is_empty_ = true;
    std::fill_n(values_.begin(), count, 0);
    std::fill_n(nulls_.begin(), count, 1);
    std::fill_n(display_scales_.begin(), count, 0);
  }

  void add(const Vector& part, Mask rows) {
    if (std::exchange(is_empty_, false)) result_.form = part.form;
    if (result_.form == Vector::kDecimals &&
        !(part.form == Vector::kDecimals && add_decimals(part, rows)))
      change_to_datums();
    if (result_.form == Vector::kDatums) add_datums(part, rows);
    const Mask nulls = or_none(part.nulls);
    for (uint32 row = 0, count = count_; row < count; row++)
      nulls_[row] &= (rows[row] ^ 1) | nulls[row];
  }

  Vector finish() {
    if (is_empty_) result_.form = Vector::kDatums;
    if (memchr(nulls_.data(), 1, count_) == nullptr) result_.nulls = nullptr;
    return result_;
  }

 private:
  void choose(const int64* __restrict values, Mask __restrict rows) {
    int64* __restrict out = values_.data();
    for (uint32 row = 0, count = count_; row < count; row++)
      out[row] ^= (out[row] ^ values[row]) & -int64{rows[row]};
  }

  // False, with the result as it was, if the two do not fit one scale.
  bool add_decimals(const Vector& part, Mask rows) {
    PerRow<int64> raised;
    const int64* values = part.values;
    if (part.scale < result_.scale) {
      if (!raise_scale(values, result_.scale - part.scale, count_, raised.data())) return false;
      values = raised.data();
    } else if (part.scale > result_.scale) {
      if (!raise_scale(values_.data(), part.scale - result_.scale, count_, raised.data()))
        return false;
      std::copy_n(raised.begin(), count_, values_.begin());
      result_.scale = part.scale;
    }
    choose(values, rows);
    PerRow<uint8> uniform;
    const uint8* shown = part.display_scales != nullptr
                             ? part.display_scales
                             : static_cast<uint8*>(memset(uniform.data(), part.scale, count_));
    for (uint32 row = 0, count = count_; row < count; row++)
      display_scales_[row] |= shown[row] & -rows[row];
    return true;
  }

  void change_to_datums() {
    for (uint32 row = 0; row < count_; row++)
      if (nulls_[row] == 0) values_[row] = static_cast<int64>(result_.datum(row));
    result_.form = Vector::kDatums;
  }

  void add_datums(const Vector& part, Mask rows) {
    if (part.form == Vector::kDatums) return choose(part.values, rows);
    for (uint32 row = 0; row < count_; row++)
      if (rows[row] != 0 && !part.is_null(row)) values_[row] = static_cast<int64>(part.datum(row));
  }

  uint32 count_ = 0;
  bool is_empty_ = true;
  Vector result_{};
  PerRow<int64> values_;
  PerRow<uint8> nulls_, display_scales_;
};

class Case final : public VectorExpr {
 public:
  Case(const List* conditions, const List* results) : conditions_(conditions), results_(results) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    const uint32 count = selection.count;
    const auto operand = [](const List* list, int i) {
      return static_cast<Operand*>(list_nth(list, i));
    };
    PerRow<uint8> open, chosen;
    copy_active(active, count, open.data());
    result_.begin(count);
    for (int arm = 0; arm < list_length(conditions_); arm++) {
      const Vector condition =
          operand(conditions_, arm)->evaluate(selection, arm == 0 ? active : open.data());
      if (!find_true(condition, count, open.data(), chosen.data())) continue;
      result_.add(operand(results_, arm)->evaluate(selection, chosen.data()), chosen.data());
      if (!close_rows(open.data(), chosen.data(), count)) return result_.finish();
    }
    result_.add(static_cast<Operand*>(llast(results_))->evaluate(selection, open.data()),
                open.data());
    return result_.finish();
  }

 private:
  const List *conditions_, *results_;
  VectorMerger result_;
};

class Coalesce final : public VectorExpr {
 public:
  explicit Coalesce(const List* arguments) : arguments_(arguments) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    const uint32 count = selection.count;
    PerRow<uint8> open, chosen;
    copy_active(active, count, open.data());
    result_.begin(count);
    Mask asked = active;
    for (Operand* argument : each<Operand*>(arguments_)) {
      const Vector value = argument->evaluate(selection, std::exchange(asked, open.data()));
      const Mask nulls = or_none(value.nulls);
      for (uint32 row = 0; row < count; row++) chosen[row] = open[row] & (nulls[row] ^ 1);
      result_.add(value, chosen.data());
      if (!close_rows(open.data(), chosen.data(), count)) break;
    }
    return result_.finish();
  }

 private:
  const List* arguments_;
  VectorMerger result_;
};

class Test final : public VectorExpr {
 public:
  Test(Operand* argument, TruthTable table) : argument_(argument), table_(table) {}

  Vector evaluate(const Selection& selection, Mask active) override {
    const Vector value = argument_->evaluate(selection, active);
    const Mask nulls = or_none(value.nulls);
    const TruthTable table = table_;
    for (uint32 row = 0, count = selection.count; row < count; row++)
      values_[row] = (nulls[row] != 0          ? table.if_null
                      : value.values[row] == 0 ? table.if_zero
                                               : table.otherwise) &
                     1;
    return Vector::of_datums(values_.data(),
                             table.if_null == TruthTable::kNull ? value.nulls : nullptr);
  }

 private:
  Operand* argument_;
  TruthTable table_;
  PerRow<int64> values_;
};

}  // namespace

bool find_true(const Vector& booleans, uint32 count, Mask active, uint8* __restrict marks) {
  const Mask nulls = or_none(booleans.nulls);
  const int64* values = booleans.values;
  for (uint32 row = 0; row < count; row++)
    marks[row] = static_cast<uint8>(values[row]) & (nulls[row] ^ 1) & 1;
  for (uint32 row = 0, end = active != nullptr ? count : 0; row < end; row++)
    marks[row] &= active[row];
  return memchr(marks, 1, count) != nullptr;
}

VectorExpr* make_and_or(BoolExprType type, const List* arguments) {
  return create<AndOr>(type, arguments);
}
VectorExpr* make_case(const List* conditions, const List* results) {
  return create<Case>(conditions, results);
}
VectorExpr* make_coalesce(const List* arguments) { return create<Coalesce>(arguments); }
VectorExpr* make_test(Operand* argument, TruthTable table) { return create<Test>(argument, table); }

}  // namespace rsjoin

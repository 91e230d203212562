#include "pg/aggregate/accumulators.h"

#include "pg/aggregate/numeric_sum.h"
#include "pg/format/number.h"

extern "C" {
#include "utils/numeric.h"
}

namespace rsjoin {
namespace {

// Calls `add` with each row that is not NULL, and the state of its group. Those rows are listed
// first, because a branch on each would often be mispredicted.
template <class State, class Add>
void add_rows(State* __restrict states, const uint32* __restrict groups, Mask nulls, uint32 count,
              Add add) {
  const auto run = [&](uint32 rows, auto row_at) {
    if (groups != nullptr) {
      for (uint32 i = 0; i < rows; i++) add(states[groups[row_at(i)]], row_at(i));
      return;
    }
    State only = *states;  // which can stay in registers
    for (uint32 i = 0; i < rows; i++) add(only, row_at(i));
    *states = only;
  };
  if (nulls == nullptr) return run(count, [](uint32 i) { return i; });
  PerRow<uint16> listed;
  uint32 rows = 0;
  for (uint32 row = 0; row < count; row++) {
    listed[rows] = static_cast<uint16>(row);
    rows += nulls[row] ^ 1;
  }
  run(rows, [&](uint32 i) { return listed[i]; });
}

// The moments of a group's values about 0, but for their sum.
struct Powers {
  int64 rows;
  double squares, cubes;

  void add(double value) {
    const double square = value * value;
    rows++;
    squares += square;
    cubes += square * value;
  }
  Moments with_total(long double total) const {
    return {rows, total, 0, static_cast<double>(total), squares, cubes};
  }
};

[[noreturn]] void raise_out_of_range() {
  ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
          errmsg("a value of a sum or an average is too large or not finite"));
}

class Counter final : public Adder {
 public:
  void grow_to(uint32 group_count) override { counts_.grow_to(group_count); }
  void add(const Vector& input, const uint32* groups, uint32 count) override {
    const int64* __restrict values = input.values;
    add_rows(counts_.data(), groups, input.nulls, count,
             [&](int64& rows, uint32 row) { rows += values[row] & 1; });
  }
  Moments moments(uint32 group) const override { return {counts_[group], 0, 0, 0, 0, 0}; }
  Datum result(uint32 group, Measure /*measure*/) const override {
    return Int64GetDatum(counts_[group]);
  }

 private:
  Array<int64> counts_;
};

class FloatAdder final : public Adder {
 public:
  explicit FloatAdder(Oid type) : is_single_(type == FLOAT4OID) {}

  // The total starts at -0, since PostgreSQL's sum of negative zeros is -0.
  void grow_to(uint32 group_count) override { states_.grow_to(group_count, {{}, -0.0}); }
  void add(const Vector& input, const uint32* groups, uint32 count) override {
    add_rows(states_.data(), groups, input.nulls, count,
             [values = input.values, is_single = is_single_](State& state, uint32 row) {
               const double value =
                   is_single ? DatumGetFloat4(values[row]) : DatumGetFloat8(values[row]);
               state.powers.add(value);
               state.total += value;
             });
  }
  Moments moments(uint32 group) const override {
    return states_[group].powers.with_total(states_[group].total);
  }
  // Whether PostgreSQL's running sums overflow may depend on the order of the rows. They cannot
  // while the sum of the values' magnitudes is far from doing so.
  Datum result(uint32 group, Measure measure) const override {
    const auto& [powers, total] = states_[group];
    const auto rows = static_cast<double>(powers.rows);
    const bool is_single = is_single_ && measure == Measure::kSum;
    if (!(std::sqrt(rows * powers.squares) < (is_single ? 1e38 : 1e140))) raise_out_of_range();
    if (is_single) return Float4GetDatum(static_cast<float>(total));
    return Float8GetDatum(measure == Measure::kSum ? total : (total + 0.0) / rows);
  }

 private:
  struct State {
    Powers powers;
    double total;
  };
  bool is_single_;
  Array<State> states_;
};

// For integers, money and numeric. Vectors of decimals are added up at one scale, the largest that
// any has had. All else goes to a second, slower sum.
class DecimalAdder final : public Adder {
 public:
  explicit DecimalAdder(Oid type) : type_(type), home_(CurrentMemoryContext) {}

  void grow_to(uint32 group_count) override { states_.grow_to(group_count); }

  void add(const Vector& input, const uint32* groups, uint32 count) override {
    if (type_ == NUMERICOID && input.form != Vector::kDecimals)
      return add_slowly(input, groups, count);
    if (input.scale > scale_) rescale(input.scale);
    PerRow<int64> raised;
    if (input.scale < scale_ &&
        !raise_scale(input.values, scale_ - input.scale, count, raised.data()))
      return add_slowly(input, groups, count);
    const int64* values = input.scale < scale_ ? raised.data() : input.values;
    const auto unit = static_cast<double>(Decimal{1, scale_}.number());
    const auto add_with = [&](auto display_scale) {
      add_rows(states_.data(), groups, input.nulls, count, [=](State& state, uint32 row) {
        state.powers.add(static_cast<double>(values[row]) * unit);
        state.total += values[row];
        state.display_scale = std::max<int>(state.display_scale, display_scale(row));
      });
    };
    if (input.display_scales != nullptr)
      add_with([scales = input.display_scales](uint32 row) { return scales[row]; });
    else
      add_with([scale = input.scale](uint32 /*row*/) { return scale; });
  }

  Moments moments(uint32 group) const override {
    const State& state = states_[group];
    return state.powers.with_total(Decimal{state.total, scale_}.number() +
                                   (group < rests_.size() ? to_number(rests_[group].total()) : 0));
  }

  Datum result(uint32 group, Measure measure) const override {
    const State& state = states_[group];
    if (measure == Measure::kSum && type_ != INT8OID && type_ != NUMERICOID) {
      if (state.total != static_cast<int64>(state.total)) raise_out_of_range();
      return Int64GetDatum(static_cast<int64>(state.total));
    }
    Datum total = to_numeric({state.total, scale_});
    if (group < rests_.size())
      total = DirectFunctionCall2(numeric_add, total, rests_[group].total());
    if (group < rests_.size() || state.display_scale != scale_)
      total = DirectFunctionCall2(numeric_round, total, Int32GetDatum(state.display_scale));
    return measure == Measure::kSum
               ? total
               : DirectFunctionCall2(numeric_div, total, to_numeric({state.powers.rows, 0}));
  }

 private:
  struct State {
    Powers powers;
    int128 total;
    int display_scale;  // the most digits that any value has shown after the point
  };

  NumericSum& rest_of(size_t group) {
    rests_.grow_to(group + 1);
    return rests_[group];
  }

  void rescale(int scale) {
    // std::exchange cannot be used here: a template would take PostgreSQL's int128 to be aligned to
    // 16 bytes, not to 8.
    for (size_t group = 0; group < states_.size(); group++) {
      if (states_[group].total != 0)
        rest_of(group).add(Decimal{states_[group].total, scale_}, home_);
      states_[group].total = 0;
    }
    scale_ = scale;
  }

  void add_slowly(const Vector& input, const uint32* groups, uint32 count) {
    for (uint32 row = 0; row < count; row++) {
      if (input.is_null(row)) continue;
      const uint32 group = groups != nullptr ? groups[row] : 0;
      const Datum numeric = input.datum(row);
      Decimal decimal{};
      if (to_decimal(numeric, &decimal)) {
        rest_of(group).add(decimal, home_);
        states_[group].powers.add(static_cast<double>(decimal.number()));
      } else {
        rest_of(group).add(numeric, home_);
        states_[group].powers.add(static_cast<double>(to_number(numeric)));
        // NaN and the infinities have no scale.
        const bool is_finite =
            !numeric_is_nan(DatumGetNumeric(numeric)) && !numeric_is_inf(DatumGetNumeric(numeric));
        decimal.scale = is_finite ? DatumGetInt32(DirectFunctionCall1(numeric_scale, numeric)) : 0;
      }
      states_[group].display_scale = std::max(states_[group].display_scale, decimal.scale);
    }
  }

  Oid type_;
  MemoryContext home_;
  int scale_ = 0;
  Array<State> states_;
  Array<NumericSum> rests_;  // up to the last group that has one
};

class IntervalAdder final : public Adder {
 public:
  void grow_to(uint32 group_count) override { states_.grow_to(group_count); }
  void add(const Vector& input, const uint32* groups, uint32 count) override {
    add_rows(states_.data(), groups, input.nulls, count, [&](State& state, uint32 row) {
      const Datum value = input.datum(row);
      state.powers.add(seconds_in(*DatumGetIntervalP(value)));
      state.total = *DatumGetIntervalP(
          DirectFunctionCall2(interval_pl, IntervalPGetDatum(&state.total), value));
    });
  }
  Moments moments(uint32 group) const override {
    return states_[group].powers.with_total(seconds_in(states_[group].total));
  }
  Datum result(uint32 group, Measure measure) const override {
    const Datum total = IntervalPGetDatum(&(*make<Interval>() = states_[group].total));
    return measure == Measure::kSum
               ? total
               : DirectFunctionCall2(
                     interval_div, total,
                     Float8GetDatum(static_cast<double>(states_[group].powers.rows)));
  }

 private:
  struct State {
    Powers powers;
    Interval total;
  };

  Array<State> states_;
};

}  // namespace

Adder* make_adder(Oid input_type) {
  switch (const Oid type = getBaseType(input_type)) {
    case BOOLOID: return create<Counter>();
    case FLOAT4OID:
    case FLOAT8OID: return create<FloatAdder>(type);
    case INT2OID:
    case INT4OID:
    case INT8OID:
    case MONEYOID:
    case NUMERICOID: return create<DecimalAdder>(type);
    case INTERVALOID: return create<IntervalAdder>();
    default: elog(ERROR, "values of type %s cannot be summed", format_type_be(type));
  }
}

}  // namespace rsjoin

#include "pg/vector/time_shift.h"

namespace rsjoin {
namespace {

class TimeShift final : public VectorExpr {
 public:
  TimeShift(Operand* timestamps, ScalarExpr* function)
      : timestamps_(timestamps), function_(function) {
    // An entry is empty while the last bits of its number differ from its index.
    for (size_t i = 0; i < coarse_.size(); i++) coarse_[i].number = static_cast<int64>(i) + 2;
    for (size_t i = 0; i < fine_.size(); i++) fine_[i].number = static_cast<int64>(i) + 2;
  }

  Vector evaluate(const Selection& selection, Mask active) override {
    const Vector input = timestamps_->evaluate(selection, active);
    const int64* __restrict times = input.values;
    int64* __restrict out = values_.data();
    for (uint32 row = 0, count = selection.count; row < count; row++) {
      const int64 number = times[row] >> kCoarseBits;
      const Stretch& stretch = coarse_[number & (coarse_.size() - 1)];
      if (likely(stretch.number == number))
        out[row] = times[row] + stretch.shift;
      else
        out[row] =
            input.is_null(row) || (active != nullptr && active[row] == 0) ? 0 : move(times[row]);
    }
    return Vector::of_datums(out, input.nulls);
  }

 private:
  // 2^36 microseconds are 19 hours. No time zone has changed its offset and changed it back that
  // soon, and the length of a month can only make a difference at midnight. Within a stretch that
  // has a change, those of 4.5 minutes are tried.
  static constexpr int kCoarseBits = 36, kFineBits = 28;

  struct Stretch {
    int64 number;  // the time divided by its length; inverted if its two ends move differently
    int64 shift;
  };

  int64 ask(int64 time) {
    bool is_null = false;
    function_->set(0, Int64GetDatum(time), false);
    const Datum moved = function_->run(&is_null);
    if (is_null) elog(ERROR, "a time zone or an interval is NULL");
    return DatumGetInt64(moved);
  }

  // Null if the time's stretch has a change.
  template <size_t kSize>
  const Stretch* find(std::array<Stretch, kSize>& stretches, int bits, int64 time) {
    const int64 number = time >> bits;
    Stretch& stretch = stretches[number & (kSize - 1)];
    if (stretch.number != number && stretch.number != ~number) {
      const int64 first = number * (int64{1} << bits), last = first + (int64{1} << bits) - 1;
      const int64 moved = ask(first);
      const bool is_even = !TIMESTAMP_NOT_FINITE(moved) && ask(last) - last == moved - first;
      stretch = {is_even ? number : ~number, moved - first};
    }
    return stretch.number == number ? &stretch : nullptr;
  }

  int64 move(int64 time) {
    constexpr int64 kMargin = 1000 * USECS_PER_DAY;  // so that a stretch's ends are valid too
    if (time < MIN_TIMESTAMP + kMargin || time > END_TIMESTAMP - kMargin) return ask(time);
    const Stretch* stretch = find(coarse_, kCoarseBits, time);
    if (stretch == nullptr) stretch = find(fine_, kFineBits, time);
    return stretch != nullptr ? time + stretch->shift : ask(time);
  }

  Operand* timestamps_;
  ScalarExpr* function_;
  std::array<Stretch, 4096> coarse_, fine_;  // by the last bits of their numbers
  PerRow<int64> values_;
};

// The constant of `timestamptz + interval` or `timestamptz - interval`; null for another
// expression.
const Interval* constant_span(const Node* expression) {
  const Oid function = function_of(expression);
  if (function != F_TIMESTAMPTZ_PL_INTERVAL && function != F_TIMESTAMPTZ_MI_INTERVAL)
    return nullptr;
  const Const* span = constant(argument_of(expression, 1));
  return span != nullptr && !span->constisnull ? DatumGetIntervalP(span->constvalue) : nullptr;
}

Node* shift(Oid function, Node* time, const Interval& span) {
  const Datum copy = IntervalPGetDatum(&(*make<Interval>() = span));
  return call_of(function, time,
                 as_node(makeConst(INTERVALOID, -1, InvalidOid, sizeof span, copy, false, false)));
}

}  // namespace

Node* as_simple_shifts(Node* expression) {
  const Interval* span = constant_span(expression);
  if (span == nullptr || (span->month == 0 && span->day == 0)) return nullptr;
  if (span->month == PG_INT32_MIN || span->month == PG_INT32_MAX) return nullptr;  // infinite
  const Oid function = function_of(expression);
  const Oid local =
      function == F_TIMESTAMPTZ_PL_INTERVAL ? F_TIMESTAMP_PL_INTERVAL : F_TIMESTAMP_MI_INTERVAL;
  Node* time = argument_of(expression, 0);
  for (const Interval step : {Interval{0, 0, span->month}, Interval{0, span->day, 0}})
    if (step.month != 0 || step.day != 0)
      time = call_of(F_TIMESTAMPTZ_TIMESTAMP,
                     shift(local, call_of(F_TIMESTAMP_TIMESTAMPTZ, time), step));
  return span->time != 0 ? shift(function, time, {span->time, 0, 0}) : time;
}

int shifted_argument(Node* expression) {
  if (const Interval* span = constant_span(expression))
    return span->month == 0 && span->day == 0 ? 0 : -1;
  int number = 0;
  switch (function_of(expression)) {
    case F_TIMEZONE_TEXT_TIMESTAMP:
    case F_TIMEZONE_TEXT_TIMESTAMPTZ:
    case F_TIMEZONE_INTERVAL_TIMESTAMP:
    case F_TIMEZONE_INTERVAL_TIMESTAMPTZ: number = 1; break;
    case F_TIMESTAMP_TIMESTAMPTZ:
    case F_TIMESTAMPTZ_TIMESTAMP: return 0;
    case F_TIMESTAMP_PL_INTERVAL:
    case F_TIMESTAMP_MI_INTERVAL: break;
    default: return -1;
  }
  return contain_var_clause(argument_of(expression, 1 - number)) ? -1 : number;
}

VectorExpr* make_time_shift(Operand* timestamps, ScalarExpr* function) {
  return create<TimeShift>(timestamps, function);
}

}  // namespace rsjoin

// The aggregates rsjoin_count, rsjoin_sum, rsjoin_avg, rsjoin_ratio and rsjoin_percentile.
// Nothing uses rsjoin_moments, but the SQL script of 0.2.0 creates it and so needs its functions.
#include <new>

#include "core/estimate/percentiles.h"
#include "pg/estimate/input_check.h"
#include "pg/format/decimal.h"
#include "pg/format/number.h"
#include "pg/read/pinned_sample.h"
#include "pg/support/array.h"

extern "C" {
#include "utils/typcache.h"
}

namespace rsjoin {
namespace {

constexpr double kDefaultConfidence = 0.95;

template <class Sums>
struct AggregateState {
  Oid view;
  uint32 sample_rows;
  double weight, confidence;
  Sums moments;
};

double checked_confidence(Datum value, bool is_null) {
  if (is_null || !(DatumGetFloat8(value) > 0 && DatumGetFloat8(value) < 1))
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("confidence must be above 0 and below 1"), errhint("Write 0.99 for 99%%."));
  return DatumGetFloat8(value);
}

const rs_stats& stats_for(FunctionCallInfo fcinfo, Oid view) {
  const PinnedSample& pin = pin_sample(view, ReadKind::kSize, fcinfo);
  check_input(fcinfo, *pin.definition);
  return pin.stats;
}

// A zeroed state for an aggregate.
template <class State>
State* new_state(FunctionCallInfo fcinfo) {
  MemoryContext context = nullptr;
  if (AggCheckCallContext(fcinfo, &context) == 0)
    elog(ERROR, "an rsjoin transition function was called outside an aggregate");
  static_assert(alignof(State) <= MAXIMUM_ALIGNOF);
  return static_cast<State*>(MemoryContextAllocZero(context, sizeof(State)));
}

// The arguments are the state, the sample, `values` values, and perhaps the confidence.
template <class Sums>
Sums& sums_of(FunctionCallInfo fcinfo, int values, Datum* state) {
  using AggregateState = AggregateState<Sums>;
  if (PG_ARGISNULL(1))
    ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("sample must not be null"));
  const int last = 2 + values;
  const double confidence = PG_NARGS() > last
                                ? checked_confidence(PG_GETARG_DATUM(last), PG_ARGISNULL(last))
                                : kDefaultConfidence;
  if (!PG_ARGISNULL(0)) {
    auto& group = *reinterpret_cast<AggregateState*>(PG_GETARG_POINTER(0));
    if (group.view != PG_GETARG_OID(1) || group.confidence != confidence)
      ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
              errmsg("sample and confidence must be the same for all rows of a group"));
    *state = PG_GETARG_DATUM(0);
    return group.moments;
  }
  auto* group = new_state<AggregateState>(fcinfo);
  const rs_stats& stats = stats_for(fcinfo, PG_GETARG_OID(1));
  *group = {PG_GETARG_OID(1), stats.sample_rows, 1 / stats.threshold, confidence, {}};
  *state = PointerGetDatum(group);
  return group->moments;
}

// With no rows there is no state, but the call's constants may still say which sample was meant.
template <class Sums>
bool find_empty_group(FunctionCallInfo fcinfo, int values, AggregateState<Sums>* group) {
  const Aggref* call = AggGetAggref(fcinfo);
  if (call == nullptr) return false;
  std::array<const Const*, 4> constants{};
  for (const TargetEntry* argument : each<TargetEntry*>(call->args))
    if (!argument->resjunk && IsA(argument->expr, Const))
      constants[argument->resno - 1] = castNode(Const, argument->expr);
  const bool has_confidence = list_length(call->aggargtypes) > 1 + values;
  const Const* confidence = constants[1 + values];
  if (constants[0] == nullptr || constants[0]->constisnull ||
      (has_confidence && confidence == nullptr))
    return false;
  group->confidence = has_confidence
                          ? checked_confidence(confidence->constvalue, confidence->constisnull)
                          : kDefaultConfidence;
  group->weight = 1 / stats_for(fcinfo, DatumGetObjectId(constants[0]->constvalue)).threshold;
  return true;
}

template <class Sums>
Datum finish(FunctionCallInfo fcinfo, int values,
             Estimate (*estimate)(Strata<Sums>, double) noexcept) {
  AggregateState<Sums> group{};
  Estimate result{values == 0, false, 0, 0, 0};
  if (!PG_ARGISNULL(0)) group = *reinterpret_cast<AggregateState<Sums>*>(PG_GETARG_POINTER(0));
  if (!PG_ARGISNULL(0) || find_empty_group(fcinfo, values, &group))
    result = estimate(Stratum<Sums>{group.moments, group.weight}, group.confidence);
  // Rows that a join repeated are not independent, so the bounds would be falsely tight.
  if (group.moments.rows > group.sample_rows && group.weight > 1) result.has_bounds = false;

  std::array<Datum, 4> fields = {Float8GetDatum(result.value), Float8GetDatum(result.low),
                                 Float8GetDatum(result.high), Int64GetDatum(group.moments.rows)};
  std::array<bool, 4> nulls = {!result.has_value, !result.has_bounds, !result.has_bounds, false};
  TupleDesc type = lookup_rowtype_tupdesc(get_fn_expr_rettype(fcinfo->flinfo), -1);
  if (type->natts != static_cast<int>(fields.size()))
    elog(ERROR, "type rsjoin_estimate was altered");
  HeapTuple tuple = heap_form_tuple(type, fields.data(), nulls.data());
  ReleaseTupleDesc(type);
  return PointerGetDatum(tuple->t_data);
}

long double from_float(Datum value) { return DatumGetFloat8(value); }

Datum add_value(FunctionCallInfo fcinfo, long double (*convert)(Datum)) {
  Datum state = 0;
  auto& sums = sums_of<Moments>(fcinfo, 1, &state);
  if (!PG_ARGISNULL(2)) sums.add(convert(PG_GETARG_DATUM(2)));
  return state;
}

Datum add_pair(FunctionCallInfo fcinfo, long double (*convert)(Datum)) {
  Datum state = 0;
  auto& sums = sums_of<RatioMoments>(fcinfo, 2, &state);
  const auto value = [&](int i) { return PG_ARGISNULL(i) ? 0 : convert(PG_GETARG_DATUM(i)); };
  sums.has_numerator |= !PG_ARGISNULL(2);
  if (!PG_ARGISNULL(2) || !PG_ARGISNULL(3)) sums.add(value(2), value(3));
  return state;
}

// What a percentile keeps of a group.
struct AllValues {
  int64 rows;
  double fraction;
  Array<RankedValue>* values;  // null before the first row
};

Estimate estimate_from_values(Strata<AllValues> group, double confidence) noexcept {
  const auto& [all, weight] = *group.begin();
  if (all.rows == 0) return {};
  RankedValue* const first = all.values->data();
  std::sort(first, first + all.rows, [](const RankedValue& one, const RankedValue& other) {
    return one.value < other.value;
  });
  return estimate_percentile({}, {first, all.values->size()}, weight, {all.fraction, false, false},
                             confidence)
      .estimate;
}

struct TypedMoments {
  Moments moments;
  Oid type;
};

}  // namespace
}  // namespace rsjoin

using namespace rsjoin;

RSJOIN_FUNCTION(rsjoin_add_row) {
  Datum state = 0;
  sums_of<Moments>(fcinfo, 0, &state).rows++;
  return state;
}

RSJOIN_FUNCTION(rsjoin_add_float) { return add_value(fcinfo, from_float); }

RSJOIN_FUNCTION(rsjoin_add_numeric) { return add_value(fcinfo, to_number); }

RSJOIN_FUNCTION(rsjoin_add_floats) { return add_pair(fcinfo, from_float); }

RSJOIN_FUNCTION(rsjoin_add_numerics) { return add_pair(fcinfo, to_number); }

RSJOIN_FUNCTION(rsjoin_add_ranked) {
  Datum state = 0;
  auto& all = sums_of<AllValues>(fcinfo, 2, &state);
  const double fraction = PG_ARGISNULL(3) ? NAN : PG_GETARG_FLOAT8(3);
  if (!(fraction >= 0 && fraction <= 1) || (all.values != nullptr && fraction != all.fraction))
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("fraction must be from 0 to 1, and the same for all rows of a group"),
            errhint("Write 0.5 for the median."));
  if (!PG_ARGISNULL(2) && std::isnan(PG_GETARG_FLOAT8(2)))
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("a value of a percentile is NaN"), errhint("Leave those out with FILTER."));
  MemoryContext context = nullptr;
  AggCheckCallContext(fcinfo, &context);
  all.fraction = fraction;
  if (all.values == nullptr)
    in_context(context,
               [&] { all.values = new (make<Array<RankedValue>>()) Array<RankedValue>(); });
  if (!PG_ARGISNULL(2)) all.values->push_back({PG_GETARG_FLOAT8(2), 0, 0});
  all.rows = static_cast<int64>(all.values->size());
  return state;
}

RSJOIN_FUNCTION(rsjoin_percentile_final) { return finish(fcinfo, 2, estimate_from_values); }

RSJOIN_FUNCTION(rsjoin_count_final) { return finish(fcinfo, 0, estimate_count); }

RSJOIN_FUNCTION(rsjoin_sum_final) { return finish(fcinfo, 1, estimate_sum); }

RSJOIN_FUNCTION(rsjoin_avg_final) { return finish(fcinfo, 1, estimate_avg); }

RSJOIN_FUNCTION(rsjoin_ratio_final) { return finish(fcinfo, 2, estimate_ratio); }

RSJOIN_FUNCTION(rsjoin_add_moment) {
  auto* state = PG_ARGISNULL(0) ? new_state<TypedMoments>(fcinfo)
                                : reinterpret_cast<TypedMoments*>(PG_GETARG_POINTER(0));
  if (PG_ARGISNULL(0)) state->type = getBaseType(get_fn_expr_argtype(fcinfo->flinfo, 1));
  if (!PG_ARGISNULL(1)) state->moments.add(number_of(PG_GETARG_DATUM(1), state->type));
  PG_RETURN_POINTER(state);
}

// The bytes of a Moments.
RSJOIN_FUNCTION(rsjoin_moments_final) {
  const Moments& moments = reinterpret_cast<TypedMoments*>(PG_GETARG_POINTER(0))->moments;
  PG_RETURN_POINTER(
      cstring_to_text_with_len(reinterpret_cast<const char*>(&moments), sizeof moments));
}

#include "pg/aggregate/value_collector.h"

#include "pg/format/number.h"

extern "C" {
#include "utils/datum.h"
#include "utils/typcache.h"
}

namespace rsjoin {

ValueCollector::ValueCollector(Oid type) : type_(getBaseType(type)), home_(CurrentMemoryContext) {
  get_typlenbyval(type_, &length_, &by_value_);
}

void ValueCollector::add(const Vector& input, const uint32* groups, uint32 count) {
  starts_.clear();
  for (uint32 row = 0; row < count; row++) {
    if (input.is_null(row)) continue;
    const Datum datum = input.datum(row);
    const RankedValue value{double_of(datum, type_), groups != nullptr ? groups[row] : 0,
                            static_cast<uint32>(values_.size())};
    if (std::isnan(value.value))
      ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
              errmsg("a value of a percentile is NaN"));
    values_.push_back(value);
    counts_[value.group]++;
    if (type_ != FLOAT8OID)
      in_context(home_, [&] { datums_.push_back(datumCopy(datum, by_value_, length_)); });
  }
}

// The values go to their groups in place. Those that are equal as doubles may differ in their own
// type, which then has the last word.
void ValueCollector::sort() const {
  const size_t groups = counts_.size();
  starts_.grow_to(groups + 1);
  for (size_t group = 0; group < groups; group++)
    starts_[group + 1] = starts_[group] + counts_[group];
  auto* next = make_many<uint32>(groups);
  std::copy_n(starts_.data(), groups, next);
  for (size_t group = 0; group < groups; group++)
    while (next[group] < starts_[group + 1]) {
      RankedValue& value = values_[next[group]];
      std::swap(value, values_[next[value.group]++]);
    }
  pfree(next);

  const bool is_double_enough = by_value_ && (length_ < 8 || type_ == FLOAT8OID);
  FmgrInfo* compare = &lookup_type_cache(type_, TYPECACHE_CMP_PROC_FINFO)->cmp_proc_finfo;
  for (size_t group = 0; group < groups; group++) {
    CHECK_FOR_INTERRUPTS();
    RankedValue* const end = values_.data() + starts_[group + 1];
    RankedValue* run = values_.data() + starts_[group];
    std::sort(run, end, [](const RankedValue& one, const RankedValue& other) {
      return one.value < other.value;
    });
    while (run != end && !is_double_enough) {
      CHECK_FOR_INTERRUPTS();
      RankedValue* after = run;
      bool are_same = true;
      for (; after != end && after->value == run->value; after++)
        are_same &= datumIsEqual(datum(*run), datum(*after), by_value_, length_);
      if (!are_same)
        std::sort(run, after, [&](const RankedValue& one, const RankedValue& other) {
          return DatumGetInt32(FunctionCall2(compare, datum(one), datum(other))) < 0;
        });
      run = after;
    }
  }
}

SortedValues ValueCollector::values(uint32 group) const {
  if (starts_.size() != counts_.size() + 1) {
    starts_.clear();
    sort();
  }
  return {values_.data() + starts_[group], counts_[group]};
}

Datum ValueCollector::datum(const RankedValue& value) const {
  return type_ == FLOAT8OID ? Float8GetDatum(value.value) : datums_[value.row];
}

Datum interpolate(Datum from, Datum to, double proportion, Oid type) {
  if (type == FLOAT8OID)
    return Float8GetDatum(DatumGetFloat8(from) +
                          proportion * (DatumGetFloat8(to) - DatumGetFloat8(from)));
  Assert(type == INTERVALOID);
  return DirectFunctionCall2(
      interval_pl,
      DirectFunctionCall2(interval_mul, DirectFunctionCall2(interval_mi, to, from),
                          Float8GetDatum(proportion)),
      from);
}

}  // namespace rsjoin

// Values of the types that sum and avg take, as plain numbers: money in its smallest unit, and an
// interval in seconds.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// A domain must be given as its base type.
bool is_number_type(Oid type);
// Raises for any other type.
long double number_of(Datum value, Oid type);
inline double double_of(Datum value, Oid type) {
  if (type == INT4OID) return DatumGetInt32(value);
  if (type == INT8OID) return static_cast<double>(DatumGetInt64(value));
  return static_cast<double>(number_of(value, type));
}
// The nearest value, in the current memory context.
Datum from_number(double number, Oid type);
// To so many digits after the point, or with a negative count before it.
Datum round_number(Datum value, Oid type, int digits);

// A month counts as 30 days and a day as 24 hours, as when PostgreSQL compares intervals.
inline double seconds_in(const Interval& interval) {
  return static_cast<double>(interval.time) / USECS_PER_SEC +
         (interval.day + static_cast<double>(interval.month) * DAYS_PER_MONTH) * SECS_PER_DAY;
}

}  // namespace rsjoin

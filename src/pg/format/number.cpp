#include "pg/format/number.h"

#include "pg/format/decimal.h"

namespace rsjoin {

bool is_number_type(Oid type) {
  constexpr std::array<Oid, 8> kTypes = {INT2OID,   INT4OID,   INT8OID,    MONEYOID,
                                         FLOAT4OID, FLOAT8OID, NUMERICOID, INTERVALOID};
  return std::count(kTypes.begin(), kTypes.end(), type) != 0;
}

long double number_of(Datum value, Oid type) {
  switch (type) {
    case INT2OID: return DatumGetInt16(value);
    case INT4OID: return DatumGetInt32(value);
    case INT8OID:
    case MONEYOID: return DatumGetInt64(value);
    case FLOAT4OID: return DatumGetFloat4(value);
    case FLOAT8OID: return DatumGetFloat8(value);
    case NUMERICOID: return to_number(value);
    case INTERVALOID: return seconds_in(*DatumGetIntervalP(value));
    default:
      ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
              errmsg("values of type %s cannot be summed", format_type_be(type)));
  }
}

Datum from_number(double number, Oid type) {
  const Datum value = Float8GetDatum(number);
  switch (getBaseType(type)) {
    case INT2OID: return DirectFunctionCall1(dtoi2, value);
    case INT4OID: return DirectFunctionCall1(dtoi4, value);
    case INT8OID:
    case MONEYOID: return DirectFunctionCall1(dtoi8, value);
    case FLOAT4OID: return DirectFunctionCall1(dtof, value);
    case FLOAT8OID: return value;
    case NUMERICOID: return DirectFunctionCall1(float8_numeric, value);
    case INTERVALOID: {
      Interval second{USECS_PER_SEC, 0, 0};
      return DirectFunctionCall1(
          interval_justify_hours,
          DirectFunctionCall2(interval_mul, IntervalPGetDatum(&second), value));
    }
    default: elog(ERROR, "type %s is no number", format_type_be(type));
  }
}

Datum round_number(Datum value, Oid type, int digits) {
  const double number = double_of(value, type);
  if (type == NUMERICOID && std::isfinite(number)) {
    const int shown = DatumGetInt32(DirectFunctionCall1(numeric_scale, value));
    return DirectFunctionCall2(numeric_round, value, Int32GetDatum(std::min(digits, shown)));
  }
  const double power = std::pow(10, std::abs(digits));
  const double rounded =
      digits > 0 ? std::round(number * power) / power : std::round(number / power) * power;
  return std::isfinite(rounded) ? from_number(rounded, type) : value;
}

}  // namespace rsjoin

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
  switch (type) {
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
    default: elog(ERROR, "no aggregate gives type %s", format_type_be(type));
  }
}

}  // namespace rsjoin

#include "pg/vector/time_fields.h"

extern "C" {
#include "parser/scansup.h"
#include "utils/datetime.h"
}

namespace rsjoin {
namespace {

enum class Kind : uint8 { kOther, kTruncate, kExtract };

Kind kind_of(Oid function) {
  switch (function) {
    case F_DATE_TRUNC_TEXT_TIMESTAMP:
    case F_DATE_TRUNC_TEXT_TIMESTAMPTZ:
    case F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT: return Kind::kTruncate;
    case F_EXTRACT_TEXT_TIMESTAMP:
    case F_EXTRACT_TEXT_TIMESTAMPTZ:
    case F_DATE_PART_TEXT_TIMESTAMP:
    case F_DATE_PART_TEXT_TIMESTAMPTZ: return Kind::kExtract;
    default: return Kind::kOther;
  }
}

// Null unless the node is a constant that is not NULL.
char* text_of(const Node* node) {
  const Const* value = constant(node);
  return value != nullptr && !value->constisnull ? TextDatumGetCString(value->constvalue) : nullptr;
}

// For an abbreviation such as MSK, date_trunc follows the zone's summer time and AT TIME ZONE does
// not. They agree on the full names of zones.
bool is_full_zone_name(const char* zone) {
  return zone != nullptr && (strchr(zone, '/') != nullptr || pg_strcasecmp(zone, "UTC") == 0);
}

// The DTK_ code of the field that a call of date_trunc or extract names; -1 if it is not known.
int unit_of(const Node* call) {
  const char* name =
      kind_of(function_of(call)) != Kind::kOther ? text_of(argument_of(call, 0)) : nullptr;
  if (name == nullptr ||
      (list_length(arguments_of(call)) == 3 && !is_full_zone_name(text_of(argument_of(call, 2)))))
    return -1;
  char* lower = downcase_truncate_identifier(name, static_cast<int>(strlen(name)), false);
  int unit = 0;
  int type = DecodeUnits(0, lower, &unit);
  if (type == UNKNOWN_FIELD) type = DecodeSpecial(0, lower, &unit);
  return type == UNITS || (type == RESERV && unit == DTK_EPOCH) ? unit : -1;
}

bool is_date_unit(int unit) {
  constexpr std::array kUnits = {DTK_DAY,     DTK_DOW,    DTK_ISODOW,  DTK_DOY,
                                 DTK_WEEK,    DTK_MONTH,  DTK_QUARTER, DTK_YEAR,
                                 DTK_ISOYEAR, DTK_DECADE, DTK_CENTURY, DTK_MILLENNIUM};
  return std::count(kUnits.begin(), kUnits.end(), unit) != 0;
}

// Whether a format of to_char has only fields of the date, the hour, punctuation and zeros.
bool is_date_format(const char* format, bool& uses_hour) {
  constexpr std::array kFields = {"month", "mon", "mm", "day", "dy", "iw",   "id",   "iy",
                                  "fm",    "d",   "y",  "q",   "w",  "hh24", "hh12", "hh"};
  while (format != nullptr && *format != '\0') {
    const auto* const field = std::find_if(kFields.begin(), kFields.end(), [&](const char* name) {
      return pg_strncasecmp(format, name, strlen(name)) == 0;
    });
    if (field == kFields.end() && strchr(" -/,:0", *format) == nullptr) return false;
    uses_hour |= field != kFields.end() && **field == 'h';
    format += field != kFields.end() ? strlen(*field) : 1;
  }
  return format != nullptr;
}

// In the zone that the call names, or else in the session's.
Node* local_time(const Node* call, int number) {
  Node* time = argument_of(call, number);
  if (getBaseType(exprType(time)) == TIMESTAMPOID) return time;
  if (list_length(arguments_of(call)) == 3)
    return call_of(F_TIMEZONE_TEXT_TIMESTAMPTZ, argument_of(call, 2), time);
  return call_of(F_TIMESTAMP_TIMESTAMPTZ, time);
}

template <int64 kLength>
bool periods(KernelCall& call) {
  const int64* __restrict times = call.arguments[0].values;
  int64* __restrict out = call.values;
  for (uint32 row = 0, count = call.count; row < count; row++)
    out[row] = floor_divide(times[row], kLength);
  return true;
}

// Whether the times are far from the ends of their range, where PostgreSQL has rules of its own.
bool are_ordinary(const KernelCall& call) {
  constexpr int64 kLimit = int64{1} << 57;  // 4,500 years
  uint64 excess = 0;
  for (uint32 row = 0; row < call.count; row++)
    excess |= static_cast<uint64>(call.arguments[0].values[row]) + kLimit;
  return excess < 2 * static_cast<uint64>(kLimit);
}

template <int64 kLength>
int64 time_into(int64 time) {
  return time - floor_divide(time, kLength) * kLength;
}

// These take the timestamp and its local time. Below a day, date_trunc keeps the timestamp's
// offset.
template <int64 kLength>
bool truncation(KernelCall& call) {
  if (!are_ordinary(call)) return false;
  for (uint32 row = 0; row < call.count; row++)
    call.values[row] =
        call.arguments[0].values[row] - time_into<kLength>(call.arguments[1].values[row]);
  return true;
}

// extract gives a numeric, and date_part a double.
void give_field(KernelCall& call) {
  if (call.result_type == NUMERICOID) return call.give_decimals(0);
  for (uint32 row = 0; row < call.count; row++)
    call.values[row] = static_cast<int64>(Float8GetDatum(static_cast<double>(call.values[row])));
}

template <int64 kLength, int64 kOuterLength>
bool field(KernelCall& call) {
  if (!are_ordinary(call)) return false;
  for (uint32 row = 0; row < call.count; row++)
    call.values[row] = time_into<kOuterLength>(call.arguments[1].values[row]) / kLength;
  give_field(call);
  return true;
}

bool epoch(KernelCall& call) {
  constexpr int64 kUnixEpoch = (UNIX_EPOCH_JDATE - POSTGRES_EPOCH_JDATE) * USECS_PER_DAY;
  if (!are_ordinary(call)) return false;
  for (uint32 row = 0; row < call.count; row++) {
    const int64 microseconds = call.arguments[0].values[row] - kUnixEpoch;
    call.values[row] =
        call.result_type == NUMERICOID
            ? microseconds
            : static_cast<int64>(Float8GetDatum(static_cast<double>(microseconds) / USECS_PER_SEC));
  }
  if (call.result_type == NUMERICOID) call.give_decimals(6);
  return true;
}

}  // namespace

TimeArgument date_function_argument(Node* expression) {
  const Oid function = function_of(expression);
  const bool is_format =
      function == F_TO_CHAR_TIMESTAMP_TEXT || function == F_TO_CHAR_TIMESTAMPTZ_TEXT;
  bool uses_hour = false;
  if (function == F_DATE_TIMESTAMP || function == F_DATE_TIMESTAMPTZ ||
      (is_format && is_date_format(text_of(argument_of(expression, 1)), uses_hour)))
    return {0, local_time(expression, 0), uses_hour};
  if (is_date_unit(unit_of(expression))) return {1, local_time(expression, 1), false};
  return {-1, nullptr, false};
}

Kernel period_kernel(Node* local, bool is_hour) {
  return {is_hour ? periods<USECS_PER_HOUR> : periods<USECS_PER_DAY>, 0, lappend(NIL, local),
          as_node(makeNullConst(INT8OID, -1, InvalidOid))};
}

Kernel time_field_kernel(Node* expression) {
  const bool truncates = kind_of(function_of(expression)) == Kind::kTruncate;
  bool (*run)(KernelCall&) = nullptr;
  switch (unit_of(expression)) {
    case DTK_HOUR:
      run = truncates ? truncation<USECS_PER_HOUR> : field<USECS_PER_HOUR, USECS_PER_DAY>;
      break;
    case DTK_MINUTE:
      run = truncates ? truncation<USECS_PER_MINUTE> : field<USECS_PER_MINUTE, USECS_PER_HOUR>;
      break;
    case DTK_SECOND: run = truncates ? truncation<USECS_PER_SEC> : nullptr; break;
    case DTK_EPOCH: run = truncates ? nullptr : epoch; break;
    default: break;
  }
  if (run == nullptr) return {};
  Node* time = argument_of(expression, 1);
  Node* fallback = copy_of(expression);
  lsecond(arguments_of(fallback)) = input_var(0, time);
  List* arguments = lappend(NIL, time);
  return {run, 0, run == epoch ? arguments : lappend(arguments, local_time(expression, 1)),
          fallback};
}

}  // namespace rsjoin

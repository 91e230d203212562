// Kernels for casts between the types of numbers, and for rounding.
#include "pg/vector/kernels.h"

namespace rsjoin {
namespace {

bool integer_to_integer(KernelCall& call) {
  call.result.values = call.arguments[0].values;
  return fit_type(call.result.values, call.count, call.result_type);
}

bool integer_to_numeric(KernelCall& call) {
  call.result = Vector::of_decimals(call.arguments[0].values, call.result.nulls, 0, nullptr);
  return true;
}

bool to_double(KernelCall& call) {
  call.result.values =
      reinterpret_cast<const int64*>(as_doubles(call, 0, reinterpret_cast<double*>(call.values)));
  return true;
}

bool float_to_integer(KernelCall& call) {
  PerRow<double> room;
  const double* values = as_doubles(call, 0, room.data());
  for (uint32 row = 0; row < call.count; row++) {
    const bool is_special = !(std::abs(values[row]) < 0x1p62);
    if (is_special && call.is_needed(row)) return false;
    call.values[row] = is_special ? 0 : std::llrint(values[row]);
  }
  return fit_type(call.values, call.count, call.result_type);
}

// One division of two exact doubles is rounded correctly, as PostgreSQL's way through text is.
bool numeric_to_double(KernelCall& call) {
  constexpr int64 kExact = int64{1} << 53;
  if (!call.has_decimals(0)) return false;
  const auto divisor =
      static_cast<double>(static_cast<int64>(power_of_ten(call.arguments[0].scale)));
  bool are_exact = true;
  for (uint32 row = 0; row < call.count; row++) {
    const int64 value = call.arguments[0].values[row];
    are_exact &= value > -kExact && value < kExact;
    call.values[row] = static_cast<int64>(Float8GetDatum(static_cast<double>(value) / divisor));
  }
  return are_exact;
}

// To `digits` after the point, with halves away from zero.
bool round_to(KernelCall& call, int digits) {
  if (!call.has_decimals(0)) return false;
  const Vector& argument = call.arguments[0];
  if (digits >= argument.scale)
    return raise_scale(argument.values, digits - argument.scale, call.count, call.values);
  const auto divisor = static_cast<int64>(power_of_ten(argument.scale - digits));
  for (uint32 row = 0; row < call.count; row++) {
    const int64 value = argument.values[row];
    call.values[row] = value / divisor + value % divisor / (divisor / 2);
  }
  return true;
}

bool numeric_to_integer(KernelCall& call) {
  return round_to(call, 0) && fit_type(call.values, call.count, call.result_type);
}

// The parameter has the precision and the scale, as a type modifier has them.
bool rounding(KernelCall& call) {
  const auto precision = static_cast<int>(call.parameter >> 16),
             digits = static_cast<int>(call.parameter & 0xFFFF);
  if (!round_to(call, digits)) return false;
  const int128 limit = power_of_ten(std::min(precision, 2 * kMaxVectorScale));
  call.give_decimals(digits);
  return std::all_of(call.values, call.values + call.count,
                     [&](int64 value) { return -limit < value && value < limit; });
}

// round(x), round(x, digits) and x::numeric(precision, digits).
Kernel rounding_kernel(Node* expression, Oid function) {
  constexpr int64 kAnyPrecision = int64{1000} << 16;
  if (function == F_ROUND_NUMERIC) return kernel_of_call(expression, rounding, kAnyPrecision);
  const Const* second = constant(argument_of(expression, 1));
  if (second == nullptr || second->constisnull) return {};
  const int32 given = DatumGetInt32(second->constvalue);
  const int64 modifier = function == F_ROUND_NUMERIC_INT4 ? kAnyPrecision + std::min(given, 0xFFFF)
                                                          : int64{given} - VARHDRSZ;
  if (given < 0 || modifier < 0 || (modifier & 0xFFFF) > kMaxVectorScale) return {};
  return kernel_of_call(expression, rounding, modifier, 1);
}

}  // namespace

Kernel cast_kernel(Node* expression) {
  const Oid function = function_of(expression);
  switch (function) {
    case F_INT2_INT4:
    case F_INT2_INT8:
    case F_INT4_INT2:
    case F_INT4_INT8:
    case F_INT8_INT2:
    case F_INT8_INT4:
    case F_INT4_BOOL: return kernel_of_call(expression, integer_to_integer);
    case F_NUMERIC_INT2:
    case F_NUMERIC_INT4:
    case F_NUMERIC_INT8: return kernel_of_call(expression, integer_to_numeric);
    case F_FLOAT8_INT2:
    case F_FLOAT8_INT4:
    case F_FLOAT8_INT8:
    case F_FLOAT8_FLOAT4: return kernel_of_call(expression, to_double);
    case F_INT4_FLOAT4:
    case F_INT4_FLOAT8:
    case F_INT8_FLOAT4:
    case F_INT8_FLOAT8: return kernel_of_call(expression, float_to_integer);
    case F_FLOAT8_NUMERIC: return kernel_of_call(expression, numeric_to_double);
    case F_INT2_NUMERIC:
    case F_INT4_NUMERIC:
    case F_INT8_NUMERIC: return kernel_of_call(expression, numeric_to_integer);
    case F_ROUND_NUMERIC:
    case F_ROUND_NUMERIC_INT4:
    case F_NUMERIC_NUMERIC_INT4: return rounding_kernel(expression, function);
    default: return {};
  }
}

}  // namespace rsjoin

// Kernels for +, -, *, / and % over integers, floats and numerics.
#include <cfloat>

#include "pg/vector/kernels.h"

namespace rsjoin {
namespace {

// False if a row overflows 64 bits.
bool combine(char symbol, const int64* __restrict left, const int64* __restrict right, uint32 count,
             int64* __restrict out) {
  int64 overflows = 0;  // in its sign
  if (symbol == '*') {
    for (uint32 row = 0; row < count; row++)
      overflows |= -int64{__builtin_mul_overflow(left[row], right[row], &out[row])};
  } else if (symbol == '+') {
    for (uint32 row = 0; row < count; row++) {
      out[row] = static_cast<int64>(static_cast<uint64>(left[row]) + right[row]);
      overflows |= (left[row] ^ out[row]) & (right[row] ^ out[row]);
    }
  } else {
    for (uint32 row = 0; row < count; row++) {
      out[row] = static_cast<int64>(static_cast<uint64>(left[row]) - right[row]);
      overflows |= (left[row] ^ right[row]) & (left[row] ^ out[row]);
    }
  }
  return overflows >= 0;
}

bool integers(KernelCall& call) {
  const auto symbol = static_cast<char>(call.parameter);
  const int64* left = call.arguments[0].values;
  const int64* right = call.arguments[1].values;
  if (symbol != '/' && symbol != '%')
    return combine(symbol, left, right, call.count, call.values) &&
           fit_type(call.values, call.count, call.result_type);
  for (uint32 row = 0; row < call.count; row++) {
    const bool is_special = right[row] == 0 || right[row] == -1;
    if (is_special && call.is_needed(row)) return false;
    call.values[row] = is_special      ? 0
                       : symbol == '/' ? left[row] / right[row]
                                       : left[row] % right[row];
  }
  return true;
}

// A double has room for the exact product of two reals and more, so to compute in double precision
// and round once more gives what the arithmetic of reals does.
bool floats(KernelCall& call) {
  PerRow<double> left_room, right_room, results;
  const double* left = as_doubles(call, 0, left_room.data());
  const double* right = as_doubles(call, 1, right_room.data());
  const auto symbol = static_cast<char>(call.parameter);
  const uint32 count = call.count;
  const auto each_row = [&](auto operation) {
    for (uint32 row = 0; row < count; row++) results[row] = operation(left[row], right[row]);
  };
  symbol == '+'   ? each_row(std::plus<>())
  : symbol == '-' ? each_row(std::minus<>())
  : symbol == '*' ? each_row(std::multiplies<>())
                  : each_row(std::divides<>());

  const bool is_real = call.result_type == FLOAT4OID;
  const double largest = is_real ? FLT_MAX : DBL_MAX;
  const double smallest = symbol == '+' || symbol == '-' ? 0 : is_real ? FLT_MIN : DBL_MIN;
  for (uint32 row = 0; row < count; row++) {
    const double size = std::abs(results[row]);
    const bool is_plain_zero = size == 0 && (left[row] == 0 || right[row] == 0);
    if (!(size <= largest && (size >= smallest || is_plain_zero)) && call.is_needed(row))
      return false;
    call.values[row] = static_cast<int64>(is_real ? Float4GetDatum(static_cast<float>(results[row]))
                                                  : Float8GetDatum(results[row]));
  }
  return true;
}

// A product shows the digits of both factors, and a sum or a difference those of the longer term.
bool decimals(KernelCall& call) {
  const auto symbol = static_cast<char>(call.parameter);
  const Vector &left = call.arguments[0], &right = call.arguments[1];
  std::array<const int64*, 2> values = {left.values, right.values};
  PerRow<int64> room;
  if (!call.has_decimals(0) || !call.has_decimals(1)) return false;
  const int scale =
      symbol == '*' ? left.scale + right.scale : align_decimals(call, values, room.data());
  if (scale < 0 || scale > kMaxVectorScale ||
      !combine(symbol, values[0], values[1], call.count, call.values))
    return false;
  const auto is_uniform = [&](const Vector& term) {
    return term.display_scales == nullptr && term.scale == scale;
  };
  if ((left.display_scales == nullptr && right.display_scales == nullptr) ||
      (symbol != '*' && (is_uniform(left) || is_uniform(right)))) {
    call.give_decimals(scale);
    return true;
  }
  for (uint32 row = 0; row < call.count; row++) {
    const int one = left.display_scale(row), other = right.display_scale(row);
    call.display_scales[row] =
        static_cast<uint8>(symbol == '*' ? one + other : std::max(one, other));
  }
  call.give_decimals(scale, call.display_scales);
  return true;
}

// floor(a / b), which is how histograms and Grafana's time buckets are written. PostgreSQL rounds
// the quotient to 16 digits or more first, which cannot carry it over an integer while a has fewer.
bool floor_of_quotient(KernelCall& call) {
  constexpr int64 kLimit = 4000000000000000;
  std::array<const int64*, 2> values{};
  PerRow<int64> room;
  if (align_decimals(call, values, room.data()) < 0) return false;
  for (uint32 row = 0; row < call.count; row++) {
    const bool is_special = values[1][row] <= 0 || values[1][row] > kLimit ||
                            values[0][row] > kLimit || values[0][row] < -kLimit;
    if (is_special && call.is_needed(row)) return false;
    call.values[row] = is_special ? 0 : floor_divide(values[0][row], values[1][row]);
  }
  call.give_decimals(0);
  return true;
}

bool negation(KernelCall& call) {
  const Vector& argument = call.arguments[0];
  const bool is_numeric = call.types[0] == NUMERICOID;
  const PerRow<int64> zeros{};
  if ((is_numeric && !call.has_decimals(0)) ||
      !combine('-', zeros.data(), argument.values, call.count, call.values))
    return false;
  if (is_numeric) call.give_decimals(argument.scale, argument.display_scales);
  return is_numeric || fit_type(call.values, call.count, call.result_type);
}

}  // namespace

Kernel arithmetic_kernel(Node* expression) {
  if (function_of(expression) == F_FLOOR_NUMERIC &&
      function_of(argument_of(expression, 0)) == F_NUMERIC_DIV) {
    Kernel kernel = kernel_of_call(argument_of(expression, 0), floor_of_quotient);
    kernel.fallback = call_of(F_FLOOR_NUMERIC, kernel.fallback);
    return kernel;
  }
  if (!IsA(expression, OpExpr) || castNode(OpExpr, expression)->opno >= FirstGenbkiObjectId)
    return {};
  const Oid op = castNode(OpExpr, expression)->opno;
  const char* name = get_opname(op);
  const char symbol = name[1] == '\0' ? name[0] : ' ';
  Oid left = InvalidOid, right = InvalidOid;
  op_input_types(op, &left, &right);
  const auto is_among = [&](const char* symbols) { return strchr(symbols, symbol) != nullptr; };
  if (!OidIsValid(left) && symbol == '-' && (is_integer(right) || right == NUMERICOID))
    return kernel_of_call(expression, negation);
  if (is_integer(left) && is_integer(right) && is_among("+-*/%"))
    return kernel_of_call(expression, integers, symbol);
  if (is_float(left) && is_float(right) && is_among("+-*/"))
    return kernel_of_call(expression, floats, symbol);
  if (left == NUMERICOID && right == NUMERICOID && is_among("+-*"))
    return kernel_of_call(expression, decimals, symbol);
  return {};
}

}  // namespace rsjoin

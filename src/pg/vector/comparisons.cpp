// Kernels for =, <>, <, <=, > and >= over numbers and times.
#include "pg/vector/kernels.h"

extern "C" {
#include "access/stratnum.h"
#include "utils/typcache.h"
}

namespace rsjoin {
namespace {

constexpr int kNotEqual = 0;  // beside the strategies of a B-tree

template <class T>
void compare(const T* __restrict left, const T* __restrict right, const KernelCall& call) {
  int64* __restrict out = call.values;
  const uint32 count = call.count;
  const auto each_row = [&](auto holds) {
    for (uint32 row = 0; row < count; row++) out[row] = holds(left[row], right[row]) ? 1 : 0;
  };
  switch (call.parameter) {
    case BTLessStrategyNumber: return each_row(std::less<>());
    case BTLessEqualStrategyNumber: return each_row(std::less_equal<>());
    case BTEqualStrategyNumber: return each_row(std::equal_to<>());
    case BTGreaterEqualStrategyNumber: return each_row(std::greater_equal<>());
    case BTGreaterStrategyNumber: return each_row(std::greater<>());
    default: return each_row(std::not_equal_to<>());
  }
}

RSJOIN_VECTORISED void compare_integers(const int64* left, const int64* right,
                                        const KernelCall& call) {
  compare(left, right, call);
}

bool integers(KernelCall& call) {
  compare_integers(call.arguments[0].values, call.arguments[1].values, call);
  return true;
}

bool decimals(KernelCall& call) {
  std::array<const int64*, 2> values{};
  PerRow<int64> room;
  if (align_decimals(call, values, room.data()) < 0) return false;
  compare_integers(values[0], values[1], call);
  return true;
}

// PostgreSQL orders NaN in a way of its own.
bool floats(KernelCall& call) {
  PerRow<double> left_room, right_room;
  const double* left = as_doubles(call, 0, left_room.data());
  const double* right = as_doubles(call, 1, right_room.data());
  for (uint32 row = 0; row < call.count; row++)
    if (std::isunordered(left[row], right[row]) && call.is_needed(row)) return false;
  compare(left, right, call);
  return true;
}

bool is_ordered_as_integer(Oid type) {
  return type == BOOLOID || type == DATEOID || type == TIMEOID || type == TIMESTAMPOID ||
         type == TIMESTAMPTZOID || type == MONEYOID;
}

Node* cast_time(Node* value, Oid from, Oid to) {
  if (from == to) return value;
  const Oid cast = to == TIMESTAMPOID ? F_TIMESTAMP_DATE
                   : from == DATEOID  ? F_TIMESTAMPTZ_DATE
                                      : F_TIMESTAMPTZ_TIMESTAMP;
  return call_of(cast, value);
}

}  // namespace

Kernel comparison_kernel(Node* expression) {
  if (!IsA(expression, OpExpr) || castNode(OpExpr, expression)->opno >= FirstGenbkiObjectId)
    return {};
  const Oid op = castNode(OpExpr, expression)->opno;
  Oid left = InvalidOid, right = InvalidOid;
  op_input_types(op, &left, &right);
  if (!is_integer(left) && !is_float(left) && left != NUMERICOID && !is_ordered_as_integer(left))
    return {};
  const Oid family = lookup_type_cache(left, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
  const int strategy = get_op_opfamily_strategy(op, family);
  if (strategy == kNotEqual &&
      get_op_opfamily_strategy(get_negator(op), family) != BTEqualStrategyNumber)
    return {};
  if (is_float(left)) return kernel_of_call(expression, floats, strategy);
  if (left == NUMERICOID) return kernel_of_call(expression, decimals, strategy);
  if (is_integer(left) || left == right) return kernel_of_call(expression, integers, strategy);

  // Dates and timestamps of different types are compared as the finer one. The kernel never gives
  // up, so its fallback only tells the type of the result.
  const Oid finer =
      left == TIMESTAMPTZOID || right == TIMESTAMPTZOID ? TIMESTAMPTZOID : TIMESTAMPOID;
  List* casts = lappend(lappend(NIL, cast_time(argument_of(expression, 0), left, finer)),
                        cast_time(argument_of(expression, 1), right, finer));
  return {integers, strategy, casts, makeBoolConst(false, true)};
}

}  // namespace rsjoin

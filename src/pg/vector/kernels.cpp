#include "pg/vector/kernels.h"

namespace rsjoin {
namespace {

class KernelExpr final : public VectorExpr {
 public:
  KernelExpr(const Kernel& kernel, const List* operands, ScalarExpr* fallback)
      : kernel_(kernel),
        operands_(operands),
        result_type_(exprType(kernel.fallback)),
        fallback_(fallback) {
    for (int i = 0; i < list_length(operands); i++)
      types_[i] = getBaseType(exprType(static_cast<Node*>(list_nth(kernel.arguments, i))));
  }

  Vector evaluate(const Selection& selection, Mask active) override {
    std::array<Vector, kMaxKernelArguments> arguments{};
    Vector* next = arguments.data();
    for (Operand* operand : each<Operand*>(operands_))
      *next++ = operand->evaluate(selection, active);
    const Mask nulls =
        either(arguments[0].nulls, arguments[1].nulls, selection.count, nulls_.data());
    KernelCall call{arguments.data(),
                    types_.data(),
                    result_type_,
                    kernel_.parameter,
                    selection.count,
                    active,
                    Vector::of_datums(values_.data(), nulls),
                    values_.data(),
                    display_scales_.data()};
    if (kernel_.run(call)) return call.result;
    return fallback_.run(arguments.data(), list_length(operands_), selection.count, active);
  }

 private:
  Kernel kernel_;
  const List* operands_;
  std::array<Oid, kMaxKernelArguments> types_{};
  Oid result_type_;
  RowByRow fallback_;
  PerRow<int64> values_;
  PerRow<uint8> nulls_, display_scales_;
};

}  // namespace

Kernel kernel_of_call(Node* call, bool (*run)(KernelCall&), int64 parameter, int count) {
  List* arguments = list_truncate(list_copy(arguments_of(call)), count);
  List* inputs = list_copy(arguments_of(call));
  for (int i = 0; i < list_length(arguments); i++)
    lfirst(list_nth_cell(inputs, i)) = input_var(i, argument_of(call, i));
  if (IsA(call, FuncExpr)) {
    FuncExpr* fallback = &(*make<FuncExpr>() = *castNode(FuncExpr, call));
    fallback->args = inputs;
    return {run, parameter, arguments, as_node(fallback)};
  }
  OpExpr* fallback = &(*make<OpExpr>() = *castNode(OpExpr, call));
  fallback->args = inputs;
  return {run, parameter, arguments, as_node(fallback)};
}

VectorExpr* make_kernel_call(const Kernel& kernel, const List* operands, PlanState* parent) {
  Assert(list_length(operands) == list_length(kernel.arguments) &&
         list_length(operands) <= kMaxKernelArguments);
  List* types = NIL;
  for (const Node* argument : each<Node*>(kernel.arguments))
    types = lappend_oid(types, exprType(argument));
  return create<KernelExpr>(kernel, operands, create<ScalarExpr>(kernel.fallback, types, parent));
}

bool fit_type(const int64* values, uint32 count, Oid type) {
  if (type == INT8OID) return true;
  const int bits = type == INT4OID ? 32 : 16;
  uint64 excess = 0;
  for (uint32 row = 0; row < count; row++)
    excess |= static_cast<uint64>(values[row]) + (uint64{1} << (bits - 1));
  return excess >> bits == 0;
}

const double* as_doubles(const KernelCall& call, int argument, double* __restrict room) {
  const int64* values = call.arguments[argument].values;
  const uint32 count = call.count;
  if (call.types[argument] == FLOAT8OID) return reinterpret_cast<const double*>(values);
  if (call.types[argument] == FLOAT4OID)
    for (uint32 row = 0; row < count; row++) room[row] = DatumGetFloat4(values[row]);
  else
    for (uint32 row = 0; row < count; row++) room[row] = static_cast<double>(values[row]);
  return room;
}

int align_decimals(const KernelCall& call, std::array<const int64*, 2>& values, int64* room) {
  if (!call.has_decimals(0) || !call.has_decimals(1)) return -1;
  const int excess = call.arguments[1].scale - call.arguments[0].scale;
  values = {call.arguments[0].values, call.arguments[1].values};
  if (excess != 0 && !raise_scale(std::exchange(values[excess > 0 ? 0 : 1], room), std::abs(excess),
                                  call.count, room))
    return -1;
  return std::max(call.arguments[0].scale, call.arguments[1].scale);
}

}  // namespace rsjoin

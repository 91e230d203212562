// Loops that do the work of built-in functions and operators for a whole vector.
//
// A kernel takes only the ordinary case. It gives up on a vector in which any row overflows,
// divides by zero or is special in another way, and PostgreSQL's own function then does that
// vector. So the rules for those cases, and their errors, are not repeated here.
#pragma once

#include <functional>

#include "pg/support/calls.h"
#include "pg/vector/interpreter.h"

namespace rsjoin {

struct KernelCall {
  const Vector* arguments;  // in the forms that Operand gives
  const Oid* types;
  Oid result_type;
  int64 parameter;  // of the Kernel
  uint32 count;
  Mask active;
  // The result starts as Datums in `values`, which are NULL wherever an argument is.
  Vector result;
  int64* values;
  uint8* display_scales;  // room for a result of decimals

  bool is_needed(uint32 row) const {
    return (active == nullptr || active[row] != 0) && !result.is_null(row);
  }
  bool has_decimals(int argument) const { return arguments[argument].form == Vector::kDecimals; }
  void give_decimals(int scale, const uint8* shown = nullptr) {
    result = Vector::of_decimals(values, result.nulls, scale, shown);
  }
};

struct Kernel {
  bool (*run)(KernelCall& call);  // null if there is none; false if it gives up
  int64 parameter;
  List* arguments;  // expressions, at most kMaxKernelArguments of them
  // What to do when it gives up: the whole call, with input_var in the place of each argument.
  Node* fallback;
};
constexpr int kMaxKernelArguments = 2;

// Each returns the kernel for an expression of its kind, if there is one.
Kernel arithmetic_kernel(Node* expression);
Kernel comparison_kernel(Node* expression);
Kernel cast_kernel(Node* expression);

// For a FuncExpr or an OpExpr, whose first `count` arguments the kernel takes. Any others must be
// constants.
Kernel kernel_of_call(Node* call, bool (*run)(KernelCall&), int64 parameter = 0,
                      int count = kMaxKernelArguments);
// `operands` has one for each of the kernel's arguments.
VectorExpr* make_kernel_call(const Kernel& kernel, const List* operands, PlanState* parent);

inline bool is_integer(Oid type) { return type == INT2OID || type == INT4OID || type == INT8OID; }
inline bool is_float(Oid type) { return type == FLOAT4OID || type == FLOAT8OID; }
// Whether all the values are in the range of an integer type.
bool fit_type(const int64* values, uint32 count, Oid type);
// An argument of an integer or a float type, as doubles in `room` or in place.
const double* as_doubles(const KernelCall& call, int argument, double* room);
// Points `values` to the two decimal arguments at one scale, which it returns; -1 if they do not
// fit.
int align_decimals(const KernelCall& call, std::array<const int64*, 2>& values, int64* room);

inline int64 floor_divide(int64 dividend, int64 positive_divisor) {
  const int64 sign = dividend >> 63;
  return static_cast<int64>(static_cast<uint64>(dividend ^ sign) /
                            static_cast<uint64>(positive_divisor)) ^
         sign;
}

}  // namespace rsjoin

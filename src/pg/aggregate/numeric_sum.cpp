#include "pg/aggregate/numeric_sum.h"

#include "pg/support/nodes.h"

namespace rsjoin {
namespace {

// The sum of two such numbers cannot overflow.
constexpr int kMostDigits = 37;

bool fits_at(Decimal decimal, int scale) {
  const int128 limit = power_of_ten(kMostDigits - (scale - decimal.scale));
  return -limit < decimal.value && decimal.value < limit;
}

}  // namespace

void NumericSum::add(Decimal addend, MemoryContext home) {
  const int scale = std::max(small_.scale, addend.scale);
  if (!fits_at(addend, scale)) return add(to_numeric(addend), home);
  if (!fits_at(small_, scale)) add(to_numeric(std::exchange(small_, {0, scale})), home);
  small_ = {small_.value * power_of_ten(scale - small_.scale) +
                addend.value * power_of_ten(scale - addend.scale),
            scale};
}

void NumericSum::add(Datum numeric, MemoryContext home) {
  const Datum before = large_;
  const Datum addend = PointerGetDatum(PG_DETOAST_DATUM(numeric));
  const Datum start = before != 0 ? before : to_numeric({0, 0});
  in_context(home, [&] { large_ = DirectFunctionCall2(numeric_add, start, addend); });
  if (before != 0) pfree(DatumGetPointer(before));
}

Datum NumericSum::total() const {
  return large_ != 0 ? DirectFunctionCall2(numeric_add, large_, to_numeric(small_))
                     : to_numeric(small_);
}

}  // namespace rsjoin

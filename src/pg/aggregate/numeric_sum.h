// An exact sum of numerics, which allocates only when it outgrows 128 bits.
#pragma once

#include "pg/format/decimal.h"

namespace rsjoin {

// It starts as zeroed memory. `home` must be the same in each call.
class NumericSum {
 public:
  void add(Decimal addend, MemoryContext home);
  void add(Datum numeric, MemoryContext home);
  // In the current memory context.
  Datum total() const;

 private:
  Decimal small_;
  Datum large_;  // a numeric, or 0
};

}  // namespace rsjoin

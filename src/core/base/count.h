// Numbers of join rows, and their rounding.
#pragma once

#include <cstdint>

#include "core/base/allocator.h"

namespace rsjoin {

using Count = __uint128_t;

inline bool is_small(Count count) { return count >> 64 == 0; }

inline Count checked(Count count) {
  if (count >> RS_MAX_COUNT_BITS != 0) throw Failure{RS_OVERFLOW};
  return count;
}

inline double to_double(Count count) {
  return count >> 63 == 0 ? static_cast<double>(static_cast<int64_t>(count))
                          : static_cast<double>(count);
}

// The product of factor(0) to factor(n - 1). An overflow is no error if one of the factors is zero.
template <class Factor>
[[gnu::always_inline]] inline Count product(size_t n, Factor factor) {
  Count result = 1;
  bool overflow = false;
  for (size_t i = 0; i < n; i++) {
    const Count next = factor(i);
    if (next == 0) return 0;
    if (is_small(result | next))
      result = Count{static_cast<uint64_t>(result)} * static_cast<uint64_t>(next);
    else
      overflow |= __builtin_mul_overflow(result, next, &result);
  }
  return checked(overflow ? ~Count{0} : result);
}

// Divides `value` by `divisor` and returns the remainder.
inline Count take_digit(Count& value, Count divisor) {
  if (is_small(value | divisor)) {
    const auto small = static_cast<uint64_t>(value);
    value = small / static_cast<uint64_t>(divisor);
    return small % static_cast<uint64_t>(divisor);
  }
  const Count whole = value;
  value /= divisor;
  return whole - value * divisor;
}

// A rounded count. Level 0 is zero and level 1 is one.
using Level = uint16_t;

// Rounds up in 2^precision steps for each doubling. Precision 0 gives the paper's powers of two.
class LogScale {
 public:
  explicit constexpr LogScale(uint32_t precision = 0) : precision_(precision) {}

  Level level(Count count) const {
    if (count <= 1U << precision_) return static_cast<Level>(count);
    const Count below = count - 1;
    const uint32_t top = is_small(below) ? 63 - __builtin_clzll(static_cast<uint64_t>(below))
                                         : 127 - __builtin_clzll(below >> 64);
    const uint32_t shift = top - precision_;
    return static_cast<Level>((shift << precision_) + (below >> shift) + 1);
  }

  Count weight(Level level) const {
    const uint32_t steps = 1U << precision_;
    if (level <= steps) return level;
    const uint32_t below = level - 1;
    return Count{steps + (below & (steps - 1)) + 1} << ((below >> precision_) - 1);
  }

  // The level for a count that had `old`. It falls only once the count is an eighth of a step
  // below the next level down, so that a count which hovers there does not propagate each time.
  Level follow(Level old, Count count) const {
    const Level tight = level(count);
    if (tight == 0 || tight + 1 != old) return tight;
    return weight(tight) - count <= weight(tight) >> (4 + precision_) ? old : tight;
  }

 private:
  uint32_t precision_;
};

}  // namespace rsjoin

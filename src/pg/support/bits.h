// Sets of small numbers, as the bits of a word.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// For `for (int bit : bits(set))`.
struct bits {
  explicit bits(uint32 set) : set(set) {}
  bits begin() const { return *this; }
  static bits end() { return bits(0); }
  int operator*() const { return __builtin_ctz(set); }
  void operator++() { set &= set - 1; }
  bool operator!=(bits other) const { return set != other.set; }
  uint32 set;
};

constexpr uint32 bit(int number) { return 1U << number; }
constexpr bool is_single(uint32 set) { return set != 0 && (set & (set - 1)) == 0; }

}  // namespace rsjoin

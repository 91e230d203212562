// Random numbers.
#pragma once

#include <boost/random/exponential_distribution.hpp>
#include <cmath>
#include <cstdint>

#include "core/base/count.h"
#include "core/base/hash.h"

namespace rsjoin {

// SplitMix64 (Steele, Lea and Flood, 2014).
class Random {
 public:
  explicit Random(uint64_t seed) : state_(mix(seed)) {}

  uint64_t bits() { return mix(state_ += 0x9e3779b97f4a7c15); }

  // In (0, 1).
  double uniform() { return static_cast<double>(static_cast<int64_t>(bits() >> 11 | 1)) * 0x1p-53; }

  double exponential() { return boost::random::exponential_distribution<double>()(*this); }

  // What Boost.Random asks of a generator.
  using result_type = uint64_t;
  static constexpr uint64_t min() { return 0; }
  static constexpr uint64_t max() { return UINT64_MAX; }
  uint64_t operator()() { return bits(); }

  // In [0, bound). The bias is below 2^-32.
  uint32_t below(uint32_t bound) { return static_cast<uint32_t>(Count{bits()} * bound >> 64); }

  Count below(Count bound) {
    const Count mask = LogScale().weight(LogScale().level(bound)) - 1;
    for (;;) {
      const Count high = bits();
      const Count value = (high << 64 | bits()) & mask;
      if (value < bound) return value;
    }
  }

  // The failures before a success, where `mean` is -1 / log(1 - p) for the chance p of a success.
  Count geometric(double mean) {
    const double gap = exponential() * mean;
    if (gap < 0x1p32) return static_cast<uint32_t>(gap);
    // A double cannot name every large integer, so the low bits are drawn apart. The density is
    // flat across them to one part in 2^25.
    if (gap < 0x1p63) {
      const auto whole = static_cast<uint64_t>(gap);
      return whole ^ (bits() >> (__builtin_clzll(whole) + 31));
    }
    if (gap >= 0x1p126) return Count{1} << 126;
    const auto whole = static_cast<Count>(gap);
    return whole ^ below(Count{1} << (std::ilogb(gap) - 30));
  }

 private:
  uint64_t state_;
};

}  // namespace rsjoin

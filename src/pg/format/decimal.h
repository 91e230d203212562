// Values of type numeric as scaled integers, which can be added and compared without allocating.
//
// These read and write numeric's storage format, which pg_upgrade keeps fixed.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

constexpr int kMaxDecimalScale = 32;
constexpr int kMaxVectorScale = 18;  // of those that are kept in 64 bits

// The number value / 10^scale. As a numeric, it shows `scale` digits after the point.
struct Decimal {
  int128 value;
  int scale;

  long double number() const;
};

// For exponents up to 38.
inline int128 power_of_ten(int exponent) {
  static constexpr auto kPowers = [] {
    std::array<__int128, 39> powers{1};
    for (size_t i = 1; i < powers.size(); i++) powers[i] = 10 * powers[i - 1];
    return powers;
  }();
  return kPowers[exponent];
}

inline long double Decimal::number() const {
  const auto convert = [](int128 whole) {
    const auto narrow = static_cast<int64>(whole);
    return narrow == whole ? static_cast<long double>(narrow) : static_cast<long double>(whole);
  };
  return convert(value) / convert(power_of_ten(scale));
}

// False for NaN, the infinities, and a number of more than about 33 digits.
bool to_decimal(Datum numeric, Decimal* decimal);
// In the current memory context.
Datum to_numeric(Decimal decimal);

// The nearest float, or infinity. The built-in conversion goes through text, and is many times
// slower.
long double to_number(Datum numeric);

// Brings numerics to one scale, the largest that any of them shows. `display_scales` gets each
// one's own, and both arrays get 0 for a NULL. Returns that scale, or -1 if a value does not fit 64
// bits.
int to_common_scale(const Datum* numerics, const uint8* nulls, uint32 count, int64* values,
                    uint8* display_scales);

}  // namespace rsjoin

#include "pg/format/decimal.h"

namespace rsjoin {
namespace {

// A numeric is a header of one or two words, and then its digits in base 10000.
constexpr uint16 kFormBits = 0xC000, kSpecial = 0xC000, kShort = 0x8000;
constexpr uint16 kShortSign = 0x2000, kShortScale = 0x1F80, kShortWeight = 0x007F;
constexpr uint16 kLongSign = 0x4000, kLongScale = 0x3FFF;
constexpr int kShortScaleShift = 7;
constexpr int kBase = 10000;

uint16 word_at(const char* bytes, size_t index) {
  uint16 word = 0;
  memcpy(&word, bytes + index * sizeof word, sizeof word);
  return word;
}

// Most numbers fit 64 bits, whose division is much faster.
template <class Unsigned>
Unsigned read_digits(const char* digits, int count, int shift) {
  Unsigned value = 0;
  for (int i = 0; i < count; i++) value = value * kBase + word_at(digits, i);
  const auto factor = static_cast<Unsigned>(power_of_ten(std::abs(shift)));
  return shift >= 0 ? value * factor : value / factor;
}

// Writes the digits, the last one first, and returns their number. The last has `padding` zeros.
template <class Unsigned>
int write_digits(Unsigned value, int padding, uint16* digits) {
  const auto last = static_cast<uint32>(power_of_ten(4 - padding));
  digits[0] = static_cast<uint16>(value % last * (kBase / last));
  int count = 1;
  for (value /= last; value != 0; value /= kBase)
    digits[count++] = static_cast<uint16>(value % kBase);
  return count;
}

}  // namespace

bool to_decimal(Datum numeric, Decimal* decimal) {
  const varlena* stored = PG_DETOAST_DATUM_PACKED(numeric);
  const char* bytes = VARDATA_ANY(stored);
  const uint16 header = word_at(bytes, 0);
  if ((header & kFormBits) == kSpecial) return false;
  const bool is_short = (header & kFormBits) == kShort;
  const int scale = is_short ? (header & kShortScale) >> kShortScaleShift : header & kLongScale;
  const int weight =
      is_short ? (header & 0x3F) - (header & 0x40) : static_cast<int16>(word_at(bytes, 1));
  const int width = 4 * std::max(weight + 1, 0) + scale;  // in decimal digits, at most
  if (scale > kMaxDecimalScale || width > 34) return false;

  const size_t header_bytes = is_short ? 2 : 4;
  const auto count = static_cast<int>((VARSIZE_ANY_EXHDR(stored) - header_bytes) / 2);
  const int shift = count == 0 ? 0 : 4 * (weight + 1 - count) + scale;
  const int128 value = width <= 16 ? read_digits<uint64>(bytes + header_bytes, count, shift)
                                   : read_digits<uint128>(bytes + header_bytes, count, shift);
  *decimal = {(header & (is_short ? kShortSign : kLongSign)) != 0 ? -value : value, scale};
  return true;
}

Datum to_numeric(Decimal decimal) {
  Assert(decimal.scale >= 0 && decimal.scale <= kMaxDecimalScale);
  const uint128 size = decimal.value < 0 ? -decimal.value : decimal.value;
  const int padding = (4 - decimal.scale % 4) % 4;
  std::array<uint16, 12> digits;
  const int count = size == 0 ? 0
                    : size <= PG_UINT64_MAX
                        ? write_digits(static_cast<uint64>(size), padding, digits.data())
                        : write_digits(size, padding, digits.data());
  const int weight = count == 0 ? 0 : count - 1 - (decimal.scale + padding) / 4;
  int zeros = 0;  // at the end, which are not stored
  while (zeros < count && digits[zeros] == 0) zeros++;

  const size_t bytes = VARHDRSZ + sizeof(uint16) * (1 + count - zeros);
  void* numeric = palloc(bytes);
  SET_VARSIZE(numeric, bytes);
  auto* words = reinterpret_cast<uint16*>(static_cast<char*>(numeric) + VARHDRSZ);
  words[0] = kShort | (decimal.value < 0 ? kShortSign : 0) | decimal.scale << kShortScaleShift |
             (weight & kShortWeight);
  std::reverse_copy(digits.begin() + zeros, digits.begin() + count, words + 1);
  return PointerGetDatum(numeric);
}

long double to_number(Datum numeric) {
  Decimal decimal{};
  if (!to_decimal(numeric, &decimal))
    return DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, numeric));
  return decimal.number();
}

int to_common_scale(const Datum* numerics, const uint8* nulls, uint32 count, int64* values,
                    uint8* display_scales) {
  int scale = 0;
  for (uint32 i = 0; i < count; i++) {
    Decimal decimal{};
    if ((nulls == nullptr || nulls[i] == 0) && !to_decimal(numerics[i], &decimal)) return -1;
    values[i] = static_cast<int64>(decimal.value);
    display_scales[i] = static_cast<uint8>(decimal.scale);
    scale = std::max(scale, decimal.scale);
    if (values[i] != decimal.value || scale > kMaxVectorScale) return -1;
  }
  for (uint32 i = 0; i < count; i++)
    if (__builtin_mul_overflow(
            values[i], static_cast<int64>(power_of_ten(scale - display_scales[i])), &values[i]))
      return -1;
  return scale;
}

}  // namespace rsjoin

#include "pg/vector/vector.h"

namespace rsjoin {
namespace {

template <class T>
void gather(const T* __restrict entries, const uint32* __restrict codes, uint32 count,
            T* __restrict out) {
  for (uint32 row = 0; row < count; row++) out[row] = entries[codes[row]];
}

}  // namespace

Datum Vector::datum(uint32 row) const {
  Assert(!is_null(row));
  if (form != kDecimals) return form == kCoded ? dictionary->values[codes[row]] : values[row];
  const int shown = display_scale(row);
  return to_numeric(
      {shown == scale ? values[row] : values[row] / static_cast<int64>(power_of_ten(scale - shown)),
       shown});
}

// A small dictionary of numerics is converted entry by entry, and a large one row by row.
Vector Operand::look_up(const Vector& coded, uint32 count) {
  const VectorDictionary& dictionary = *coded.dictionary;
  const uint32 size = dictionary.size();
  const bool has_nulls = size > count || memchr(dictionary.nulls.data(), 1, size) != nullptr;
  if (has_nulls) gather(dictionary.nulls.data(), coded.codes, count, nulls_.data());
  const Mask nulls = has_nulls ? nulls_.data() : nullptr;

  PerRow<int64> entries;
  PerRow<uint8> shown;
  const int scale = is_numeric_ && size <= count
                        ? to_common_scale(dictionary.values.data(), dictionary.nulls.data(), size,
                                          entries.data(), shown.data())
                        : -1;
  gather(scale >= 0 ? entries.data() : reinterpret_cast<const int64*>(dictionary.values.data()),
         coded.codes, count, values_.data());
  if (scale < 0) return Vector::of_datums(values_.data(), nulls);
  if (scale == 0) return Vector::of_decimals(values_.data(), nulls, 0, nullptr);
  gather(shown.data(), coded.codes, count, display_scales_.data());
  return Vector::of_decimals(values_.data(), nulls, scale, display_scales_.data());
}

Vector Operand::decode(const Vector& vector, uint32 count, Mask active) {
  const Vector plain = vector.form == Vector::kCoded ? look_up(vector, count) : vector;
  if (!is_numeric_ || plain.form == Vector::kDecimals) return plain;
  PerRow<uint8> skipped;
  for (uint32 row = 0; row < count; row++)
    skipped[row] =
        static_cast<uint8>(plain.is_null(row) || (active != nullptr && active[row] == 0));
  PerRow<int64> scaled;
  const int scale = to_common_scale(reinterpret_cast<const Datum*>(plain.values), skipped.data(),
                                    count, scaled.data(), display_scales_.data());
  if (scale < 0) return plain;
  std::copy_n(scaled.begin(), count, values_.begin());
  return Vector::of_decimals(values_.data(), plain.nulls, scale, display_scales_.data());
}

}  // namespace rsjoin

// Expressions that are evaluated for a whole batch of a sample's rows at a time.
//
// They give PostgreSQL's own values, and raise an error wherever PostgreSQL would. They may also
// raise one where it would not, which only makes the statement run exactly.
#pragma once

#include <new>

#include "pg/format/decimal.h"
#include "pg/image/column_batch.h"
#include "pg/support/array.h"
#include "pg/support/nodes.h"

namespace rsjoin {

// One item for each row of a batch.
template <class T>
using PerRow = std::array<T, kBatchRows>;

// A 0 or a 1 for each row.
using Mask = const uint8*;

// The rows of a ColumnBatch that have passed the conditions so far. A Vector has a value for each.
struct Selection {
  const ColumnarRows* image;
  const ColumnBatch* batch;
  const uint16* rows;  // null if they are simply the first `count`
  uint32 count;
  uint64 serial;  // differs from that of every earlier selection
};

// The values that codes stand for. Within an epoch, entries are only added.
struct VectorDictionary {
  uint64 epoch;
  Array<Datum> values;
  Array<uint8> nulls;

  uint32 size() const { return static_cast<uint32>(values.size()); }
  void begin_epoch() {
    epoch++;
    values.clear();
    nulls.clear();
  }
};

// It lasts until its expression is evaluated again, or the current memory context is reset.
struct Vector {
  enum Form : uint8 {
    kDatums,
    kDecimals,  // numerics, as integers at one scale
    kCoded,     // by a dictionary, which has an entry for NULL too
  } form;

  // For the first two forms.
  const int64* values;
  Mask nulls;  // null if there is none

  int scale;
  const uint8* display_scales;  // null if each value shows `scale` digits

  const uint32* codes;
  const VectorDictionary* dictionary;

  static Vector of_datums(const int64* values, Mask nulls) {
    return {kDatums, values, nulls, 0, nullptr, nullptr, nullptr};
  }
  static Vector of_decimals(const int64* values, Mask nulls, int scale,
                            const uint8* display_scales) {
    return {kDecimals, values, nulls, scale, display_scales, nullptr, nullptr};
  }
  static Vector of_codes(const uint32* codes, const VectorDictionary* dictionary) {
    return {kCoded, nullptr, nullptr, 0, nullptr, codes, dictionary};
  }

  bool is_null(uint32 row) const {
    return (form == kCoded     ? dictionary->nulls[codes[row]]
            : nulls != nullptr ? nulls[row]
                               : 0) != 0;
  }
  int display_scale(uint32 row) const {
    return display_scales != nullptr ? display_scales[row] : scale;
  }
  // Of a row that is not NULL. A decimal is allocated in the current memory context.
  Datum datum(uint32 row) const;
};

class VectorExpr {
 public:
  // Only the `active` rows get a value and can raise an error; null means all. The other rows get
  // something that is safe to compute with if it is passed by value, and that must not be followed
  // if it is a pointer. It allocates its results in the current memory context.
  virtual Vector evaluate(const Selection& selection, Mask active) = 0;

 protected:
  ~VectorExpr() = default;
};

// Constructs an object in the current memory context.
template <class T, class... Arguments>
T* create(Arguments&&... arguments) {
  return new (make<T>()) T(std::forward<Arguments>(arguments)...);
}

// An argument of an expression, with room to bring its value into the form that is needed.
class Operand {
 public:
  Operand(VectorExpr* expression, Oid type)
      : expression_(expression), is_numeric_(getBaseType(type) == NUMERICOID) {}

  // kDecimals for numerics that fit, and otherwise kDatums.
  Vector evaluate(const Selection& selection, Mask active) {
    return decode(expression_->evaluate(selection, active), selection.count, active);
  }
  Vector decode(const Vector& vector, uint32 count, Mask active);
  VectorExpr& expression() const { return *expression_; }

 private:
  Vector look_up(const Vector& coded, uint32 count);

  VectorExpr* expression_;
  bool is_numeric_;
  PerRow<int64> values_;
  PerRow<uint8> nulls_, display_scales_;
};

// Multiplies decimals by 10^digits. False if one overflows.
inline bool raise_scale(const int64* values, int digits, uint32 count, int64* raised) {
  const auto factor = static_cast<int64>(power_of_ten(std::min(digits, kMaxVectorScale)));
  bool overflows = digits > kMaxVectorScale;
  for (uint32 row = 0; row < count; row++)
    overflows |= __builtin_mul_overflow(values[row], factor, &raised[row]);
  return !overflows;
}

// The rows that are in either mask, where null stands for none. It may use `room`.
inline Mask either(Mask one, Mask other, uint32 count, uint8* room) {
  if (one == nullptr || other == nullptr) return one != nullptr ? one : other;
  for (uint32 row = 0; row < count; row++) room[row] = one[row] | other[row];
  return room;
}

}  // namespace rsjoin

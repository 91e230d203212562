// Join rows by column, in batches that never change once they are written.
//
// A batch has the fields that the select list uses. A field that is passed by value is an array.
// Any other is a dictionary of the batch's distinct values, and a code for each row. A long value
// lies outside the batch, since a dimension's may be in every batch of the sample.
#pragma once

#include "pg/compat.h"

// For a function that loops over a batch. x86's baseline cannot compare 64-bit integers side by
// side.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define RSJOIN_VECTORISED __attribute__((target_clones("avx2", "default"), flatten))
#else
#define RSJOIN_VECTORISED
#endif

namespace rsjoin {

constexpr uint32 kBatchRows = 512;

// Offsets are from the batch's start.
struct BatchColumn {
  uint32 nulls;   // a bool for each row; 0 if none is NULL
  uint32 values;  // or codes, of 16 bits
  // The dictionary: for each code an offset, or kLong plus the number of a long value.
  uint32 entries;
  uint16 entry_count;
  uint16 width;  // of a value; 0 with a dictionary

  // Numerics that fit are also stored as integers, each of which is its value times 10^scale.
  uint32 decimals;        // 0 if they are not
  uint32 display_scales;  // a byte for each row; 0 if all show `scale` digits
  uint8 decimal_width, scale;
};
constexpr uint32 kLong = uint32{1} << 31;

// Followed by a BatchColumn for each field of the definition, and an rs_ref for each long value.
struct alignas(rs_ref) ColumnBatch {
  uint32 size;
  uint32 rows;
  uint32 field_count, long_count;
  uint32 outliers;  // the offset of a 0 or a 1 for each row; 0 if none is marked as an outlier

  const BatchColumn& field(int number) const {
    return reinterpret_cast<const BatchColumn*>(this + 1)[number];
  }
  const rs_ref* longs() const {
    return at<rs_ref>(sizeof(ColumnBatch) + field_count * sizeof(BatchColumn));
  }
  template <class T>
  const T* at(size_t offset) const {
    return reinterpret_cast<const T*>(reinterpret_cast<const char*>(this) + offset);
  }
};

// Batches, as this process reaches them.
struct ColumnarRows {
  const uintptr_t* bases;  // of the allocator that has them; null if an rs_ref is an address
  const rs_ref* batches;   // all full but the last
  uint32 count;

  template <class T>
  const T* find(rs_ref place) const {
    return reinterpret_cast<const T*>(place +
                                      (bases != nullptr ? bases[place >> RS_SEGMENT_SHIFT] : 0));
  }
  const ColumnBatch& batch_of(uint32 row) const {
    return *find<ColumnBatch>(batches[row / kBatchRows]);
  }

  Datum entry(const ColumnBatch& batch, const BatchColumn& field, uint32 code) const {
    const uint32 offset = batch.at<uint32>(field.entries)[code];
    return PointerGetDatum(offset < kLong ? batch.at<char>(offset)
                                          : find<char>(batch.longs()[offset - kLong]));
  }

  // `row` counts from the batch's first.
  Datum get(const ColumnBatch& batch, int number, uint32 row, bool* is_null) const {
    const BatchColumn& field = batch.field(number);
    *is_null = field.nulls != 0 && batch.at<bool>(field.nulls)[row];
    switch (field.width) {
      case 8: return batch.at<Datum>(field.values)[row];
      case 4: return Int32GetDatum(batch.at<int32>(field.values)[row]);
      case 2: return Int16GetDatum(batch.at<int16>(field.values)[row]);
      case 1: return CharGetDatum(batch.at<char>(field.values)[row]);
      default: return *is_null ? 0 : entry(batch, field, batch.at<uint16>(field.values)[row]);
    }
  }
};

inline uint32 batches_for(uint32 rows) { return (rows + kBatchRows - 1) / kBatchRows; }

}  // namespace rsjoin

// Join rows copied out of a core, so that no lock is held while a statement uses them.
//
// For each join row and each alias that the select list needs: a size, then the alias's row. A long
// row that came before is given by its offset instead.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// In place of a size.
constexpr uint32 kEarlierRow = UINT32_MAX;
constexpr uint32 kPad = UINT32_MAX - 1;

struct Rows {
  char* data;
  size_t size;
  uint32 count;
};

class RowsWriter {
 public:
  // Allocates in the current memory context.
  // `is_stable` says that equal addresses mean equal rows, for as long as this is used.
  RowsWriter(uint32 aliases, size_t expected_rows, bool is_stable = true);

  // `row` has a value for each alias, `stride` values apart.
  void add(const rs_value* row, size_t stride = 1);
  Rows finish();

 private:
  void add_long(rs_value value);
  void append(uint32 header, const void* bytes, size_t size);

  uint32 aliases_;
  bool is_stable_;
  Rows rows_{};
  size_t capacity_;
  HTAB* long_rows_ = nullptr;
};

// The sample in a random order that is fixed while the sample is, then the boundary row if any.
Rows copy_rows(const rs_sampler& sampler, uint32 aliases);

// Returns the next alias's row or null for a pad, and moves `at` past it.
inline const char* read_row(const Rows& rows, size_t& at) {
  uint32 size = 0;
  memcpy(&size, rows.data + at, sizeof size);
  size_t start = at += sizeof size;
  if (size == kPad) return nullptr;
  at = start + (size == kEarlierRow ? sizeof start : size);
  if (size == kEarlierRow) memcpy(&start, rows.data + start, sizeof start);
  return rows.data + start;
}

}  // namespace rsjoin

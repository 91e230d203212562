// The caller's bytes for each row of a table, and the way back from bytes to a row.
#pragma once

#include "core/base/hash_table.h"
#include "core/base/paged_array.h"
#include "core/base/pool.h"

namespace rsjoin {

uint32_t hash_of(rs_value value);
bool are_equal(rs_value one, rs_value other);

class RowBytes {
 public:
  // Rows of variable size start at a multiple of 8 bytes only if `is_aligned`.
  explicit RowBytes(uint32_t row_size, bool is_aligned = false)
      : row_size_(row_size), is_aligned_(is_aligned) {}

  rs_value get(RowId row) const {
    if (row_size_ == 0) return {"", 0};
    if (is_fixed()) return {fixed_.at(row, row_size_), row_size_};
    const uint64_t* const block = pool_.at(*blocks_.at(row));
    const auto* const bytes = reinterpret_cast<const uint8_t*>(block);
    if (*bytes != kLong) return {bytes + 1, *bytes};
    rs_value value{block + 1, 0};
    std::memcpy(&value.size, bytes + 1, sizeof value.size);
    return value;
  }

  // Reading a row of variable size misses the cache twice: for its place, and for its bytes.
  void prefetch(RowId row) const {
    if (!is_fixed()) rsjoin::prefetch(blocks_.at(row));
  }
  void prefetch_bytes(RowId row) const {
    if (!is_fixed()) rsjoin::prefetch(pool_.at(*blocks_.at(row)));
  }

  void put(RowId row, rs_value value);

  // Lookups by value cost memory and time, so they are off until a table first needs one. Call
  // start_lookups, then enter for every row.
  bool has_lookups() const { return has_lookups_; }
  void start_lookups(size_t rows);
  void enter(RowId row);

  // Forgets and returns the newest row with these bytes, or kNone.
  RowId take(rs_value value);
  // Frees the bytes of a row that no lookup can find.
  void release(RowId row);

  size_t bytes() const;

 private:
  // A block starts with a byte that gives its row's size. If that is kLong, the size follows it,
  // and the row starts at the next word.
  static constexpr uint8_t kLong = UINT8_MAX;

  size_t header_for(uint32_t size) const {
    return is_aligned_ || size >= kLong ? sizeof(uint64_t) : 1;
  }
  Level size_class(uint32_t size) const;
  bool is_fixed() const { return row_size_ != RS_VARIABLE_SIZE; }
  HashTable::Entry* find(rs_value value, uint32_t hash);

  uint32_t row_size_;
  bool is_aligned_;
  PagedArray<unsigned char> fixed_;
  PagedArray<uint32_t> blocks_;
  Pool<uint64_t> pool_;

  // Equal rows form a stack, so that a million duplicates cost no more than one.
  bool has_lookups_ = false;
  HashTable newest_;
  Vec<uint32_t> older_;
};

}  // namespace rsjoin

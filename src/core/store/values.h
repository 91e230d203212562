// The caller's bytes for each row of a table, and the way back from bytes to a row.
#pragma once

#include "core/base/hash_table.h"
#include "core/base/pool.h"

namespace rsjoin {

uint32_t hash_of(rs_value value);
bool are_equal(rs_value one, rs_value other);

class Values {
 public:
  explicit Values(uint32_t row_size) : row_size_(row_size) {}

  rs_value get(RowId row) const {
    if (row_size_ == 0) return {"", 0};
    if (is_fixed())
      return {pages_[row / kPageRows].data() + size_t{row % kPageRows} * row_size_, row_size_};
    return {pool_.at(extents_[row].at), extents_[row].size};
  }

  void prefetch(RowId row) const {
    if (!is_fixed()) rsjoin::prefetch(&extents_[row]);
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
  static constexpr uint32_t kPageRows = 1U << 13;

  struct Extent {
    uint32_t at, size;
  };

  bool is_fixed() const { return row_size_ != RS_VARIABLE_SIZE; }
  HashTable::Entry* find(rs_value value, uint32_t hash);

  uint32_t row_size_;
  Vec<Vec<unsigned char>> pages_;  // of fixed rows
  Vec<Extent> extents_;
  Pool<uint64_t> pool_;

  // Equal rows form a stack, so that a million duplicates cost no more than one.
  bool has_lookups_ = false;
  HashTable newest_;
  Vec<uint32_t> older_;
};

}  // namespace rsjoin

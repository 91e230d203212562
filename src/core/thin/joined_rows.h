// The join rows of some root rows: their partners, their positions, and which of them have yet to
// be joined as they are now. The root rows themselves are the owner's.
#pragma once

#include "core/sample/changed_positions.h"
#include "core/thin/partners.h"

namespace rsjoin {

class JoinedRows {
 public:
  JoinedRows(uint32_t baserel_count, uint32_t root_baserel);

  // Makes room for the ids below `limit`.
  void grow(size_t limit);
  // Forgets a root row's join row and partners.
  void drop(RowId root);

  void make_stale(RowId root);
  // Makes the root rows stale that have sought this key.
  void touch(uint32_t baserel, uint64_t key);
  // Has the stale rows joined in the order of their ids, which is their order in memory.
  void sort_stale();
  // The row that `join` is to answer for, or kNone if none is stale.
  RowId next_stale();
  // As rs_thin_join, rs_thin_expect and rs_thin_peek.
  void join(const rs_value* row, uint32_t sought, const uint64_t* keys);
  void expect(uint32_t baserel, const uint64_t* keys, uint32_t count);
  uint32_t peek(size_t first, rs_value* rows, const RowBytes& root_rows) const;

  uint32_t size() const { return static_cast<uint32_t>(members_.size()); }
  bool has_join_row(RowId root) const { return *positions_.at(root) != kNone; }
  void move_to_end(RowId root);

  // As rs_read.
  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values,
            const RowBytes& root_rows) const;

  BaserelSet partner_baserels() const {
    return static_cast<uint32_t>((uint64_t{1} << partners_.size()) - 1) & ~only(root_baserel_);
  }
  size_t partner_count() const;

  ChangedPositions changes;

 private:
  void unlink(RowId root);
  void leave(RowId root);
  void set_member(uint32_t position, RowId root);

  uint32_t root_baserel_;
  Vec<Partners> partners_;          // for each baserel
  PagedArray<uint32_t> positions_;  // for each root row; kNone without a join row
  Vec<bool> is_stale_;
  Vec<RowId> members_;  // by position
  Vec<RowId> stale_;    // may also list rows that no longer are
  bool has_touches_ = false;
};

}  // namespace rsjoin

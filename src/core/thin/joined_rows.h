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
  // As rs_thin_join.
  void join(const rs_value* row, uint32_t sought, const uint64_t* keys);

  uint32_t size() const { return static_cast<uint32_t>(members_.size()); }
  bool has_join_row(RowId root) const { return positions_[root] != kNone; }
  void move_to_end(RowId root);

  // As rs_read. `root_row` gives the bytes for a RowId.
  template <class RootRow>
  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values,
            RootRow root_row) const {
    require(baserel < partners_.size());
    for (size_t i = 0; i < count; i++) {
      require(positions[i] < members_.size());
      const RowId root = members_[positions[i]];
      values[i] = baserel == root_baserel_
                      ? root_row(root)
                      : partners_[baserel].get(links_[root * partners_.size() + baserel]);
      prefetch(values[i].data);
    }
  }

  BaserelSet partner_baserels() const {
    return static_cast<uint32_t>((uint64_t{1} << partners_.size()) - 1) & ~only(root_baserel_);
  }
  size_t partner_count() const;

  ChangedPositions changes;

 private:
  Partners::Link* links(RowId root) { return &links_[size_t{root} * partners_.size()]; }
  void unlink(RowId root);
  void leave(RowId root);
  void set_member(uint32_t position, RowId root);

  uint32_t root_baserel_;
  Vec<Partners> partners_;     // for each baserel
  Vec<Partners::Link> links_;  // for each root row and baserel
  Vec<uint32_t> positions_;    // for each root row; kNone without a join row
  Vec<bool> is_stale_;
  Vec<RowId> members_;  // by position
  Vec<RowId> stale_;    // may also list rows that no longer are
  bool has_touches_ = false;
};

}  // namespace rsjoin

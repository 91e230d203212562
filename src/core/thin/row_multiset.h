// Rows that are known by their bytes, each with a fixed number of tags. Equal rows have ids of
// their own.
#pragma once

#include "core/store/row_bytes.h"

namespace rsjoin {

template <class Tag>
class RowMultiset {
 public:
  explicit RowMultiset(size_t tag_count) : tag_count_(tag_count) { rows_.start_lookups(0); }

  RowId add(rs_value row, const Tag* tags) {
    const RowId id = take_id(free_, is_used_);
    is_used_[id] = true;
    grow_to(tags_, limit() * tag_count_);
    std::copy_n(tags, tag_count_, tags_.data() + id * tag_count_);
    rows_.put(id, row);
    return id;
  }

  // Removes one row with these bytes, and returns its id; kNone if there is none.
  RowId take(rs_value row) {
    const RowId id = rows_.take(row);
    if (id == kNone) return id;
    is_used_[id] = false;
    free_.push_back(id);
    return id;
  }

  // `visit` may take rows. A row that it leaves is visited once.
  template <class Visit>
  void for_each(Visit visit) const {
    for (size_t id = 0; id < limit(); id++) {
      tick();
      if (is_used_[id]) visit(RowId(id));
    }
  }

  bool has(RowId id) const { return is_used_[id]; }
  rs_value row(RowId id) const { return rows_.get(id); }
  const Tag* tags(RowId id) const { return tags_.data() + id * tag_count_; }
  size_t size() const { return limit() - free_.size(); }
  size_t limit() const { return is_used_.size(); }  // above every id

 private:
  size_t tag_count_;
  RowBytes rows_{RS_VARIABLE_SIZE};
  Vec<Tag> tags_;
  Vec<bool> is_used_;
  Vec<RowId> free_;
};

}  // namespace rsjoin

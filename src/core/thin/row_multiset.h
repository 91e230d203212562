// Rows that are known by their bytes, each with a fixed number of tags. Equal rows have ids of
// their own. A tag here is not random: it is what the owner selects rows by, such as a hash or a
// bucket.
#pragma once

#include "core/store/row_bytes.h"

namespace rsjoin {

template <class Tag>
class RowMultiset {
 public:
  explicit RowMultiset(size_t tag_count) : tag_count_(tag_count) {}

  RowId add(rs_value row, const Tag* tags) {
    const RowId id = take_id(free_, is_used_);
    is_used_[id] = true;
    grow_to(tags_, limit() * tag_count_);
    std::copy_n(tags, tag_count_, tags_.data() + id * tag_count_);
    rows_.put(id, row);
    return id;
  }

  // Removes one row with these bytes, and returns its id; kNone if there is none. Only this needs
  // lookups by bytes, so a table that is only inserted into never pays for them.
  RowId take(rs_value row) {
    if (!rows_.has_lookups()) {
      rows_.start_lookups(size());
      for_each([&](RowId id) { rows_.enter(id); });
    }
    return forget(rows_.take(row));
  }
  // Removes the row `id` or another with the same bytes, and returns the id of the one removed.
  RowId take_like(RowId id) {
    if (rows_.has_lookups()) return take(row(id));
    rows_.release(id);
    return forget(id);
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
  const RowBytes& rows() const { return rows_; }
  const Tag* tags(RowId id) const { return tags_.data() + id * tag_count_; }
  size_t size() const { return limit() - free_.size(); }
  size_t limit() const { return is_used_.size(); }  // above every id

 private:
  RowId forget(RowId id) {
    if (id == kNone) return id;
    is_used_[id] = false;
    free_.push_back(id);
    return id;
  }

  size_t tag_count_;
  RowBytes rows_{RS_VARIABLE_SIZE};
  Vec<Tag> tags_;
  Vec<bool> is_used_;
  Vec<RowId> free_;
};

}  // namespace rsjoin

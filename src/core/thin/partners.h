// The partners of root rows in one baserel. Each is stored once, with the key that it was sought
// by. A key that has found no row is a partner without bytes.
#pragma once

#include "core/thin/lanes.h"

namespace rsjoin {

class Partners {
 public:
  // The root row must have no link. `row` has no data if the key has found none.
  void link(RowId root, uint64_t key, rs_value row);
  void unlink(RowId root);

  void expect(const uint64_t* keys, uint32_t count);
  void get(const RowIds& roots, size_t count, rs_value* values) const;
  size_t size() const { return row_count_; }

  void touch(uint64_t key);
  // Visits the root rows that have sought a key which was touched since the last call. It reads all
  // links, at about a nanosecond each. Lists of each key's root rows would triple their size.
  template <class Visit>
  void visit_touched(Visit visit) {
    if (touched_.empty()) return;
    const auto links = links_.view(1);
    const bool* const is_touched = is_touched_.data();
    for (uint32_t root = 0; root < links_.size(); root++)
      if (const RowId partner = *links[root]; partner != kNone && is_touched[partner])
        visit(RowId(root));
    for (const RowId partner : touched_) is_touched_[partner] = false;
    reset(touched_);
  }

 private:
  struct Partner {
    uint64_t key;
    uint32_t uses;
    bool has_row;
  };

  RowId link_of(RowId root) const { return root < links_.size() ? *links_.at(root) : RowId(); }
  void get_partners(RowIds& ids, size_t count, rs_value* values) const;
  RowId add(uint64_t key, rs_value row);

  PagedArray<RowId> links_;  // for each root row
  PagedArray<Partner> partners_;
  RowBytes rows_{RS_VARIABLE_SIZE};
  size_t row_count_ = 0;
  HashTable by_key_;
  Vec<bool> is_touched_;
  Vec<RowId> touched_, free_;
};

}  // namespace rsjoin

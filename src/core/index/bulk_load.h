// Fills an empty arc with all rows of its relation. A counting sort brings each key's rows together
// first, so that every list is made once and in its final size.
#pragma once

#include <algorithm>
#include <numeric>

#include "core/index/arc.h"
#include "core/store/row_table.h"

namespace rsjoin {

class BulkLoader {
 public:
  // Whether the batch brings all rows of the arc, and enough to be worth a pass over its keys.
  static bool suits(const Arc& arc, const RowTable& relation, uint32_t keys) {
    return arc.groups == kNone && !arc.only_counts() && relation.removed.empty() &&
           relation.added.size() == relation.size() && relation.size() > keys / 8;
  }

  // `weigh(row)` gives a row's level. Returns false if `budget` ran out first.
  template <class Weigh>
  bool run(Arc& arc, const RowTable& relation, uint32_t keys, LogScale scale, Weigh weigh,
           int64_t& budget) {
    if (pass_ == Pass::kCount) {
      if (position_ == 0) starts_.assign(size_t{keys} + 1, 0);
      if (!visit_rows(arc, relation, budget, [&](RowId /*row*/, KeyId key) { starts_[key]++; }))
        return false;
      std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
      items_.clear();
      extend(items_, starts_.back());
      pass_ = Pass::kSort;
    }
    if (pass_ == Pass::kSort) {
      const auto place = [&](RowId row, KeyId key) { items_[--starts_[key]] = {row, weigh(row)}; };
      if (!visit_rows(arc, relation, budget, place)) return false;
      pass_ = Pass::kFill;
    }
    for (; position_ < keys; position_++) {
      if (--budget < 0) return false;
      Item* const first = items_.data() + starts_[position_];
      Item* const end = items_.data() + starts_[position_ + 1];
      if (first != end) fill(arc, KeyId(position_), first, end, scale);
      budget -= (end - first) / kRowsInAStep;
    }
    pass_ = Pass::kCount;
    position_ = 0;
    return true;
  }

  // Frees the work arrays. They are kept for all arcs of a batch, since new memory is slow to
  // touch.
  void end_batch() {
    reset(starts_);
    reset(items_);
  }

 private:
  static constexpr int kRowsInAStep = 4;  // of the budget
  enum class Pass : uint8_t { kCount, kSort, kFill };
  struct [[gnu::packed]] Item {
    uint32_t row;
    Level level;
  };

  template <class Visit>
  bool visit_rows(const Arc& arc, const RowTable& relation, int64_t& budget, Visit visit) {
    const Cells cells = relation.cells();
    for (size_t i = position_, count = relation.added.size(); i < count; i++) {
      if (i % kRowsInAStep == 0 && --budget < 0) {
        position_ = i;
        return false;
      }
      const RowId row = relation.added[i];
      if (relation.taken_by(row, arc.baserel)) visit(row, KeyId(cells[row][arc.column]));
    }
    position_ = 0;
    return true;
  }

  static void fill(Arc& arc, KeyId key, Item* first, Item* end, LogScale scale) {
    arc.touch(key);
    if (arc.is_leaf()) {
      arc.lists.reserve(key, end - first);
      for (; first != end; first++, tick()) arc.lists.add(key, first->row);
      return;
    }
    const auto is_heavier = [](Item one, Item other) {
      tick();
      return one.level > other.level;
    };
    if (!std::is_sorted(first, end, is_heavier)) std::sort(first, end, is_heavier);
    for (Item* next = first; first != end; first = next) {
      while (next != end && next->level == first->level) next++;
      arc.buckets.fill(key, first->level, next - first, scale,
                       [&](uint32_t i) { return first[i].row; });
    }
  }

  Pass pass_ = Pass::kCount;
  size_t position_ = 0;
  Vec<uint32_t> starts_;  // of each key's items, which are placed from the end
  Vec<Item> items_;
};

}  // namespace rsjoin

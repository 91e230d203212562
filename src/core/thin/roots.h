// The root rows that are kept, found by their places and ordered by their tags.
#pragma once

#include <array>

#include "core/rsjoin_thin.h"
#include "core/store/row_bytes.h"

namespace rsjoin {

inline bool is_nowhere(const rs_row_version& place) {
  return (place.words[0] | place.words[1] | place.words[2] | place.words[3]) == 0;
}

// A row is in one of two heaps. The low one has the rows that the sample is chosen from, the
// highest tag on top. The high one has the spare rows, the lowest tag on top.
class Roots {
 public:
  enum Heap : uint8_t { kLow, kHigh };

  struct Root {
    double tag;
    rs_row_version place;
    uint32_t index;  // in its heap
    Heap heap;
  };

  RowId add(const rs_row_version& place, double tag, rs_value row, Heap heap);
  void remove(RowId root);
  // With no data, the row's bytes stay.
  void move(RowId root, const rs_row_version& place, rs_value row);
  RowId find(const rs_row_version& place);

  Root& operator[](RowId root) { return roots_[root]; }
  rs_value row(RowId root) const { return rows_.get(root); }
  size_t size() const { return by_place_.size(); }
  size_t size(Heap heap) const { return heaps_[heap].size(); }
  size_t limit() const { return roots_.size(); }  // above every id

  RowId top(Heap heap) const { return heaps_[heap].empty() ? RowId() : heaps_[heap][0].root; }
  // Moves a heap's top to the other heap, and returns it.
  RowId shift(Heap from);
  // Removes the spare rows from this tag on.
  void forget_from(double tag);

 private:
  struct Item {
    double rank;  // the tag, negated in the low heap
    RowId root;
  };

  void push(Heap heap, RowId root);
  void pull(RowId root);
  void place(Vec<Item>& heap, size_t index, Item item);
  void release(RowId root);

  Vec<Root> roots_;
  Vec<RowId> free_;
  RowBytes rows_{RS_VARIABLE_SIZE};
  HashTable by_place_;
  std::array<Vec<Item>, 2> heaps_;
};

}  // namespace rsjoin

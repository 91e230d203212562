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

  RowId add(const rs_row_version& place, double tag, rs_value row, Heap heap);
  void remove(RowId root);
  // With no data, the row's bytes stay.
  void move(RowId root, const rs_row_version& place, rs_value row);
  // A table that is only inserted into needs no lookups by place. So `find` is sure to know only
  // the rows that were there at the last `index_places`.
  void index_places();
  RowId find(const rs_row_version& place);

  double tag(RowId root) const { return roots_.at(root)->tag; }
  const rs_row_version& place(RowId root) const { return roots_.at(root)->place; }
  bool is_low(RowId root) const { return roots_.at(root)->heap == kLow; }
  rs_value row(RowId root) const { return rows_.get(root); }
  const RowBytes& rows() const { return rows_; }
  size_t size() const { return limit() - free_.size(); }
  size_t size(Heap heap) const { return heaps_[heap].size(); }
  size_t limit() const { return roots_.size(); }  // above every id

  RowId top(Heap heap) const { return heaps_[heap].empty() ? RowId() : heaps_[heap][0]; }
  // Moves a heap's top to the other heap, and returns it.
  RowId shift(Heap from);
  // Removes the spare rows from this tag on.
  void forget_from(double ceiling);

 private:
  using Tag [[gnu::aligned(4)]] = double;
  struct Root {
    Tag tag;
    rs_row_version place;
    uint32_t index : 31;  // in its heap
    uint32_t heap : 1;
  };
  static_assert(sizeof(Root) == 28);

  uint32_t hash_of(RowId root) const { return hash_words(place(root).words, 4); }
  void push(Heap heap, RowId root);
  void pull(RowId root);
  void sift(Heap heap, size_t index, RowId root);
  void release(RowId root);

  PagedArray<Root> roots_;
  Vec<RowId> free_;
  RowBytes rows_{RS_VARIABLE_SIZE};
  HashTable by_place_;
  size_t indexed_ = 0;  // the rows with ids below this are in by_place_
  std::array<Vec<RowId>, 2> heaps_;
};

}  // namespace rsjoin

#include "core/thin/roots.h"

namespace rsjoin {

RowId Roots::add(const rs_row_version& place, double tag, rs_value row, Heap heap) {
  const RowId root = take_id(free_, roots_);
  if (root > INT32_MAX) throw Failure{RS_TOO_LARGE};
  *roots_.at(root) = {tag, place, 0, heap};
  rows_.put(root, row);
  if (root < indexed_) by_place_.insert(hash_of(root), root);
  push(heap, root);
  return root;
}

void Roots::release(RowId root) {
  if (root < indexed_) by_place_.erase(hash_of(root), root);
  roots_.at(root)->place = {};
  rows_.release(root);
  free_.push_back(root);
}

void Roots::remove(RowId root) {
  pull(root);
  release(root);
}

void Roots::move(RowId root, const rs_row_version& place, rs_value row) {
  if (root < indexed_) by_place_.erase(hash_of(root), root);
  roots_.at(root)->place = place;
  if (root < indexed_) by_place_.insert(hash_of(root), root);
  if (row.data == nullptr) return;
  rows_.release(root);
  rows_.put(root, row);
}

void Roots::index_places() {
  constexpr size_t kAhead = 16;
  by_place_.reserve(size());
  for (; indexed_ < limit(); indexed_++, tick()) {
    if (indexed_ + kAhead < limit()) by_place_.prefetch(hash_of(RowId(indexed_ + kAhead)));
    if (const RowId root(indexed_); !is_nowhere(place(root))) by_place_.insert(hash_of(root), root);
  }
}

RowId Roots::find(const rs_row_version& place) {
  const HashTable::Entry* entry = by_place_.find(hash_words(place.words, 4), [&](uint32_t root) {
    return equal_words(roots_.at(root)->place.words, place.words, 4);
  });
  return entry == nullptr ? RowId() : RowId(entry->id);
}

// Puts a row into the hole at `index`, or as far up or down from there as it belongs.
void Roots::sift(Heap heap, size_t index, RowId root) {
  RowId* const items = heaps_[heap].data();
  const size_t count = size(heap);
  const auto is_above = [&](RowId one, RowId other) {
    return heap == kLow ? tag(one) > tag(other) : tag(one) < tag(other);
  };
  const auto fill_from = [&](size_t other) {
    roots_.at(items[index] = items[other])->index = index;
    index = other;
  };
  while (index > 0 && is_above(root, items[(index - 1) / 2])) fill_from((index - 1) / 2);
  for (size_t child = 2 * index + 1; child < count; child = 2 * index + 1) {
    if (child + 1 < count && is_above(items[child + 1], items[child])) child++;
    if (!is_above(items[child], root)) break;
    fill_from(child);
  }
  roots_.at(items[index] = root)->index = index;
}

void Roots::push(Heap heap, RowId root) {
  roots_.at(root)->heap = heap;
  heaps_[heap].emplace_back();
  sift(heap, size(heap) - 1, root);
}

void Roots::pull(RowId root) {
  const Heap heap = is_low(root) ? kLow : kHigh;
  const RowId last = heaps_[heap].back();
  heaps_[heap].pop_back();
  if (last != root) sift(heap, roots_.at(root)->index, last);
}

RowId Roots::shift(Heap from) {
  const RowId root = top(from);
  pull(root);
  push(from == kLow ? kHigh : kLow, root);
  return root;
}

void Roots::forget_from(double ceiling) {
  Vec<RowId> spares;
  spares.swap(heaps_[kHigh]);
  for (const RowId root : spares) tag(root) < ceiling ? push(kHigh, root) : release(root);
}

}  // namespace rsjoin

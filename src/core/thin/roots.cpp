#include "core/thin/roots.h"

namespace rsjoin {

RowId Roots::add(const rs_row_version& place, double tag, rs_value row, Heap heap) {
  const RowId root = take_id(free_, roots_);
  roots_[root] = {tag, place, 0, heap};
  rows_.put(root, row);
  by_place_.insert(hash_words(place.words, 4), root);
  push(heap, root);
  return root;
}

void Roots::release(RowId root) {
  by_place_.erase(hash_words(roots_[root].place.words, 4), root);
  rows_.release(root);
  free_.push_back(root);
}

void Roots::remove(RowId root) {
  pull(root);
  release(root);
}

void Roots::move(RowId root, const rs_row_version& place, rs_value row) {
  by_place_.erase(hash_words(roots_[root].place.words, 4), root);
  roots_[root].place = place;
  by_place_.insert(hash_words(place.words, 4), root);
  if (row.data == nullptr) return;
  rows_.release(root);
  rows_.put(root, row);
}

RowId Roots::find(const rs_row_version& place) {
  const HashTable::Entry* entry = by_place_.find(hash_words(place.words, 4), [&](uint32_t root) {
    return equal_words(roots_[root].place.words, place.words, 4);
  });
  return entry == nullptr ? RowId() : RowId(entry->id);
}

// Puts an item into the hole at `index`, or as far up or down from there as it belongs.
void Roots::place(Vec<Item>& heap, size_t index, Item item) {
  const auto fill_from = [&](size_t other) {
    roots_[(heap[index] = heap[other]).root].index = static_cast<uint32_t>(index);
    index = other;
  };
  while (index > 0 && item.rank < heap[(index - 1) / 2].rank) fill_from((index - 1) / 2);
  for (size_t child = 2 * index + 1; child < heap.size(); child = 2 * index + 1) {
    if (child + 1 < heap.size() && heap[child + 1].rank < heap[child].rank) child++;
    if (item.rank <= heap[child].rank) break;
    fill_from(child);
  }
  heap[index] = item;
  roots_[item.root].index = static_cast<uint32_t>(index);
}

void Roots::push(Heap heap, RowId root) {
  roots_[root].heap = heap;
  heaps_[heap].emplace_back();
  place(heaps_[heap], heaps_[heap].size() - 1,
        {heap == kLow ? -roots_[root].tag : roots_[root].tag, root});
}

void Roots::pull(RowId root) {
  Vec<Item>& heap = heaps_[roots_[root].heap];
  const Item last = heap.back();
  heap.pop_back();
  if (last.root != root) place(heap, roots_[root].index, last);
}

RowId Roots::shift(Heap from) {
  const RowId root = top(from);
  pull(root);
  push(from == kLow ? kHigh : kLow, root);
  return root;
}

void Roots::forget_from(double tag) {
  Vec<Item> spares;
  spares.swap(heaps_[kHigh]);
  for (const Item& item : spares) item.rank < tag ? push(kHigh, item.root) : release(item.root);
}

}  // namespace rsjoin

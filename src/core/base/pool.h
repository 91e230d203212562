// Many small arrays inside one large one.
#pragma once

#include <algorithm>
#include <cstring>

#include "core/base/count.h"
#include "core/base/ids.h"

namespace rsjoin {

// Blocks in a few sizes, with a free list for each. They lie in pages, so growth copies little.
// Allocation may move the blocks of the first page, which starts small.
template <class T>
class Pool {
 public:
  // The caller must pass the same capacity for a size class in every call.
  uint32_t allocate(uint32_t size_class, size_t capacity) {
    if (free_.size() <= size_class) free_.resize(size_class + 1, kNone);
    const uint32_t block = free_[size_class];
    if (block == kNone) return add_block(capacity);
    std::memcpy(&free_[size_class], at(block), sizeof block);
    if (free_[size_class] != kNone) prefetch(at(free_[size_class]));
    return block;
  }

  void release(uint32_t size_class, size_t capacity, uint32_t block) {
    if (is_large(capacity)) {
      Vec<T>().swap(pages_[block / kPage]);
      free_pages_.push_back(block / kPage);
      return;
    }
    std::memcpy(static_cast<void*>(at(block)), &free_[size_class], sizeof block);
    free_[size_class] = block;
  }

  T* at(uint32_t block) { return pages_[block / kPage].data() + block % kPage; }
  const T* at(uint32_t block) const { return pages_[block / kPage].data() + block % kPage; }

  size_t bytes() const {
    size_t bytes = 0;
    for (const Vec<T>& page : pages_) bytes += bytes_of(page);
    return bytes;
  }

 private:
  static constexpr uint32_t kPage = 1U << 14;  // items

  // A large block has a page to itself, which goes back to the allocator with it.
  static bool is_large(size_t capacity) { return capacity > kPage / 8; }

  uint32_t add_block(size_t capacity) {
    size_t page = open_page_;
    if (is_large(capacity) || pages_[page].size() + capacity > kPage) {
      if (free_pages_.empty()) {
        free_pages_.push_back(checked_index((pages_.size() + 1) * kPage) / kPage - 1);
        pages_.emplace_back();
      }
      page = free_pages_.back();
      free_pages_.pop_back();
      pages_[page].reserve(is_large(capacity) ? capacity : kPage);
      if (!is_large(capacity)) open_page_ = page;
    }
    extend(pages_[page], capacity);
    return static_cast<uint32_t>(page * kPage + pages_[page].size() - capacity);
  }

  Vec<Vec<T>> pages_ = Vec<Vec<T>>(1);
  size_t open_page_ = 0;
  Vec<uint32_t> free_, free_pages_;
};

// An array in a pool. The index keeps fields of its own in what would be the struct's padding.
struct PooledList {
  uint32_t size;
  uint32_t at;  // the block, or with order 0 the only id of an IdListPool list
  Level level;
  uint8_t order;  // stands for the block's capacity; 0 if there is no block
  bool touched;
};

// Unordered lists of ids. Most hold one id, which needs no block.
class IdListPool {
 public:
  const uint32_t* ids(const PooledList& list) const {
    return list.order == 0 ? &list.at : pool_.at(list.at);
  }

  // Gives an empty list room for so many ids, and little more.
  void reserve(PooledList& list, uint32_t count) {
    uint32_t order = 0;
    while (capacity_of(order + kDoubling) <= count) order += kDoubling;
    while (capacity_of(order) < count) order++;
    move(list, order);
  }

  // Returns the id's position.
  uint32_t push(PooledList& list, uint32_t id) {
    if (list.size == capacity_of(list.order))
      move(list, list.order + (list.order == 0 ? 2 * kDoubling : kDoubling));
    writable(list)[list.size] = id;
    return list.size++;
  }

  // Fills the position with the last id, and returns that id.
  uint32_t remove(PooledList& list, uint32_t position) {
    uint32_t* const ids = writable(list);
    const uint32_t last = ids[position] = ids[--list.size];
    if (list.order != 0 && list.size <= capacity_of(list.order) / 4)
      move(list, list.size <= 1 ? 0 : list.order - kDoubling);
    return last;
  }

  size_t bytes() const { return pool_.bytes(); }

 private:
  static constexpr uint32_t kDoubling = 4;  // orders

  static uint64_t capacity_of(uint32_t order) {
    return (uint64_t{kDoubling + order % kDoubling} << order / kDoubling) / kDoubling;
  }

  uint32_t* writable(PooledList& list) { return list.order == 0 ? &list.at : pool_.at(list.at); }

  void move(PooledList& list, uint32_t order) {
    PooledList moved = list;
    moved.order = static_cast<uint8_t>(order);
    if (order != 0) moved.at = pool_.allocate(order, capacity_of(order));
    std::copy_n(ids(list), list.size, writable(moved));
    if (list.order != 0) pool_.release(list.order, capacity_of(list.order), list.at);
    list = moved;
  }

  Pool<uint32_t> pool_;
};

}  // namespace rsjoin

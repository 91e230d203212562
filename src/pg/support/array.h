// A growing array in a memory context, which needs no destructor.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

template <class T>
class Array {
  static_assert(std::is_trivially_copyable_v<T> && alignof(T) <= MAXIMUM_ALIGNOF);

 public:
  // It stays in the memory context that is current now.
  Array() : context_(CurrentMemoryContext) {}

  size_t size() const { return size_; }
  T* data() const { return items_; }
  T& operator[](size_t index) const {
    Assert(index < size_);
    return items_[index];
  }

  void clear() { size_ = 0; }
  // Does nothing if it is that large already.
  void grow_to(size_t size, T filler = T{}) {
    if (size <= size_) return;
    if (size > capacity_) {
      capacity_ = std::max(size, 2 * capacity_);
      const size_t bytes = capacity_ * sizeof(T);  // NOLINT(bugprone-sizeof-expression)
      items_ = static_cast<T*>(items_ == nullptr ? MemoryContextAllocHuge(context_, bytes)
                                                 : repalloc_huge(items_, bytes));
    }
    std::fill(items_ + std::exchange(size_, size), items_ + size, filler);
  }
  void push_back(const T& item) { grow_to(size_ + 1, item); }

 private:
  MemoryContext context_;
  T* items_ = nullptr;
  size_t size_ = 0, capacity_ = 0;
};

}  // namespace rsjoin

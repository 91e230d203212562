// A growing array of rows, each of a few items. It lies in pages, so growth never needs the old and
// the new size at once, and touches no memory twice. Only the first page moves, while it is small.
#pragma once

#include "core/base/ids.h"

namespace rsjoin {

// The `width` of a row must be the same in every call.
template <class T>
class PagedArray {
 public:
  // For loops. It lasts until the array grows.
  struct View {
    const Vec<T>* pages;
    size_t width;
    const T* operator[](uint32_t row) const {
      return pages[row / kRows].data() + row % kRows * width;
    }
  };
  View view(size_t width) const { return {pages_.data(), width}; }

  const T* at(uint32_t row, size_t width = 1) const { return view(width)[row]; }
  T* at(uint32_t row, size_t width = 1) { return const_cast<T*>(view(width)[row]); }

  // Adds a row without setting it.
  T* add(size_t width = 1) {
    if (size_ % kRows == 0) pages_.emplace_back().reserve(size_ == 0 ? 0 : kRows * width);
    Vec<T>& page = pages_[size_++ / kRows];
    return extend(page, width);
  }

  void emplace_back() { *add() = T(); }

  size_t size() const { return size_; }
  size_t bytes() const {
    size_t bytes = bytes_of(pages_);
    for (const Vec<T>& page : pages_) bytes += bytes_of(page);
    return bytes;
  }

 private:
  static constexpr uint32_t kRows = 1U << 13;

  Vec<Vec<T>> pages_;
  size_t size_ = 0;
};

}  // namespace rsjoin

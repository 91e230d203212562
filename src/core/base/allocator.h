// Containers over the caller's allocator. They hold rs_refs and never addresses, so they work
// wherever a process happens to map the allocator's segments.
#pragma once

#ifdef POSTGRES_H
#error "the core must not see PostgreSQL's headers"
#endif

// GCC 12 imagines negative sizes in the vector's resize.
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wstringop-overflow"
#endif
#include <boost/container/vector.hpp>
#pragma GCC diagnostic pop

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <type_traits>

#include "core/rsjoin_core.h"

namespace rsjoin {

// The only exception that the core throws itself. It ends at the C interface.
struct Failure {
  rs_status status;
};

// Checks a promise of the caller.
inline void require(bool condition) {
  if (!condition) throw Failure{RS_MISUSE};
}

// What the call in progress works with. Set on entry to the C interface.
struct CallContext {
  rs_allocator* allocator = nullptr;
  const uintptr_t* bases = nullptr;
  uint32_t ticks = 0;
  int64_t bytes = 0;  // allocated, less those released
};
inline CallContext call;

// Counts a step of a loop that cannot be resumed, and abandons a long one on request.
inline void tick() {
  constexpr uint32_t kPeriod = 1U << 21;
  if (++call.ticks % kPeriod == 0 && call.allocator->interrupted != nullptr &&
      call.allocator->interrupted())
    throw Failure{RS_INTERRUPTED};
}

inline void prefetch(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");  // or GCC drops the calls of a function that only prefetches
}

template <class T>
class Ref {
 public:
  using element_type = T;
  using value_type = std::remove_cv_t<T>;
  using difference_type = std::ptrdiff_t;
  using pointer = Ref;
  using reference = std::add_lvalue_reference_t<T>;
  using iterator_category = std::random_access_iterator_tag;
  template <class U>
  using rebind = Ref<U>;

  Ref() = default;
  // A growing vector hands its new block back as an address.
  Ref(T* address)
      : bits_(address == nullptr || call.allocator->place_of == nullptr
                  ? reinterpret_cast<uintptr_t>(address)
                  : call.allocator->place_of(call.allocator, address)) {}
  template <class U, class = std::enable_if_t<std::is_convertible_v<U*, T*>>>
  Ref(Ref<U> other) : bits_(other.bits()) {}

  static Ref at(rs_ref bits) {
    Ref ref;
    ref.bits_ = bits;
    return ref;
  }
  template <class U>
  static Ref pointer_to(U& object) {
    return &object;
  }

  rs_ref bits() const { return bits_; }
  T* get() const { return reinterpret_cast<T*>(bits_ + call.bases[bits_ >> RS_SEGMENT_SHIFT]); }
  T* operator->() const { return get(); }
  reference operator*() const { return *get(); }
  reference operator[](difference_type i) const { return get()[i]; }
  explicit operator bool() const { return bits_ != 0; }

  Ref& operator+=(difference_type n) { return *this = at(bits_ + n * sizeof(T)); }
  Ref& operator-=(difference_type n) { return *this += -n; }
  Ref& operator++() { return *this += 1; }
  Ref& operator--() { return *this -= 1; }
  friend Ref operator+(Ref ref, difference_type n) { return ref += n; }
  friend Ref operator-(Ref ref, difference_type n) { return ref -= n; }
  friend difference_type operator-(Ref a, Ref b) { return a.get() - b.get(); }
  friend bool operator==(Ref a, Ref b) { return a.get() == b.get(); }
  friend bool operator!=(Ref a, Ref b) { return a.get() != b.get(); }
  friend bool operator<(Ref a, Ref b) { return a.get() < b.get(); }
  friend bool operator<=(Ref a, Ref b) { return a.get() <= b.get(); }
  friend bool operator>(Ref a, Ref b) { return a.get() > b.get(); }
  friend bool operator>=(Ref a, Ref b) { return a.get() >= b.get(); }

 private:
  rs_ref bits_ = 0;
};

template <class T>
struct RefAllocator {
  using value_type = T;
  using pointer = Ref<T>;

  RefAllocator() = default;
  template <class U>
  RefAllocator(const RefAllocator<U>& /*other*/) {}

  pointer allocate(size_t count) {
    const rs_ref block = call.allocator->allocate(call.allocator, count * sizeof(T));
    if (block == 0) throw Failure{RS_NO_MEMORY};
    call.bytes += static_cast<int64_t>(count * sizeof(T));
    return pointer::at(block);
  }
  void deallocate(pointer block, size_t count) {
    if (!block) return;
    call.allocator->release(call.allocator, block.bits(), count * sizeof(T));
    call.bytes -= static_cast<int64_t>(count * sizeof(T));
  }
  bool operator==(const RefAllocator& /*other*/) const { return true; }
  bool operator!=(const RefAllocator& /*other*/) const { return false; }
};

template <class T>
using Vec =
    boost::container::vector<T, RefAllocator<T>,
                             boost::container::vector_options_t<boost::container::growth_factor<
                                 boost::container::growth_factor_50>>>;

template <class... Vecs>
size_t bytes_of(const Vecs&... vecs) {
  return (... + (vecs.capacity() * sizeof(typename Vecs::value_type)));
}

template <class T>
void grow_to(Vec<T>& vec, size_t size) {
  if (vec.size() < size) vec.resize(size);
}

// Adds items without setting them, and returns the first.
template <class T>
T* extend(Vec<T>& vec, size_t count) {
  vec.resize(vec.size() + count, boost::container::default_init);
  return vec.data() + vec.size() - count;
}

// Empties a work list, and gives back what an unusually large batch made of it.
template <class T>
void reset(Vec<T>& vec) {
  constexpr size_t kKeptBytes = size_t{64} << 10;
  vec.clear();
  if (bytes_of(vec) > kKeptBytes) Vec<T>().swap(vec);
}

}  // namespace rsjoin

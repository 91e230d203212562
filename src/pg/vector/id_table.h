// Numbers distinct 64-bit keys from 0, in the order in which they first appear.
#pragma once

#include "pg/vector/vector.h"

namespace rsjoin {

class IdTable {
 public:
  // It stays in the memory context that is current now.
  IdTable() : context_(CurrentMemoryContext) { clear(); }

  uint32 size() const { return size_; }
  void clear();

  uint32 id_of(int64 key) {
    const Slot& slot = slots_[home_of(key, shift_)];
    return slot.key == key && slot.id != kNoId ? slot.id : probe(key);
  }
  // NULL counts as one more key.
  uint32 id_of_null() { return null_id_ != kNoId ? null_id_ : null_id_ = size_++; }
  void encode(const int64* keys, Mask nulls, uint32 count, uint32* ids);

  static constexpr uint32 kNoId = UINT32_MAX;

 private:
  struct Slot {
    int64 key;
    uint32 id;
  };

  // Fibonacci hashing, under which keys that follow each other do not collide.
  static size_t home_of(int64 key, int shift) {
    return static_cast<uint64>(key) * 0x9e3779b97f4a7c15 >> shift;
  }
  size_t capacity() const { return size_t{1} << (64 - shift_); }
  Slot& find(int64 key) const;
  uint32 probe(int64 key);
  void allocate(int shift);

  MemoryContext context_;
  Slot* slots_ = nullptr;
  int shift_ = 0;
  uint32 size_ = 0, null_id_ = kNoId;
};

// Calls `visit` with the first row that has each id from `first` on, in the order of those ids.
template <class Visit>
void for_each_new_id(const uint32* ids, uint32 first, uint32 end, Visit visit) {
  for (uint32 row = 0; first < end; row++)
    if (ids[row] == first) visit(row), first++;
}

}  // namespace rsjoin

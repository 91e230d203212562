#include "pg/vector/id_table.h"

namespace rsjoin {

void IdTable::allocate(int shift) {
  shift_ = shift;
  slots_ = static_cast<Slot*>(MemoryContextAllocHuge(context_, capacity() * sizeof(Slot)));
  std::fill_n(slots_, capacity(), Slot{0, kNoId});
}

void IdTable::clear() {
  constexpr int kFirstBits = 5;
  if (slots_ != nullptr) pfree(slots_);
  allocate(64 - kFirstBits);
  size_ = 0;
  null_id_ = kNoId;
}

IdTable::Slot& IdTable::find(int64 key) const {
  size_t index = home_of(key, shift_);
  while (slots_[index].id != kNoId && slots_[index].key != key)
    index = (index + 1) & (capacity() - 1);
  return slots_[index];
}

uint32 IdTable::probe(int64 key) {
  Slot& slot = find(key);
  if (slot.id != kNoId) return slot.id;
  slot = {key, size_++};
  // A key that is not in its home costs a mispredicted branch, so a small table is kept sparse.
  constexpr size_t kSmall = 2048;
  if (size_t{size_} * (capacity() < kSmall ? 8 : 2) > capacity()) {
    Slot* const old = slots_;
    const Slot* const end = old + capacity();
    allocate(shift_ - 1);
    for (const Slot* moved = old; moved != end; moved++)
      if (moved->id != kNoId) find(moved->key) = *moved;
    pfree(old);
  }
  return size_ - 1;
}

void IdTable::encode(const int64* __restrict keys, Mask nulls, uint32 count,
                     uint32* __restrict ids) {
  if (nulls == nullptr) {
    for (uint32 row = 0; row < count; row++) ids[row] = id_of(keys[row]);
    return;
  }
  for (uint32 row = 0; row < count; row++)
    ids[row] = nulls[row] != 0 ? id_of_null() : id_of(keys[row]);
}

}  // namespace rsjoin

// The root table as an array of slots: leaf after leaf, and in each block as many as it can ever
// have rows. Most are empty, or hold a version that the snapshot does not see.
#pragma once

#include "pg/thin/tables.h"

namespace rsjoin {

class Slots {
 public:
  // Opens the leaves. Rows that come later are not among the slots.
  Slots(const Definition& definition, int table, Tables& tables);

  uint64 count() const { return starts_[leaf_count_]; }

  // Tells the system which blocks are about to be read.
  void prefetch(const uint64* slots, uint32 count) const;
  // The slot's row, in the current memory context. Its data is null if it has none.
  Record fetch(uint64 slot, Snapshot snapshot);
  void close();

 private:
  struct Part {
    Relation table;
    Origin origin;
    TupleTableSlot* slot;  // null until it is first needed
  };
  struct Address {
    Part* part;
    BlockNumber block;
    OffsetNumber offset;
  };
  Address address_of(uint64 slot) const;

  int leaf_count_;
  Part* parts_;
  uint64* starts_;
  MemoryContext context_;
  BufferAccessStrategy strategy_ = nullptr;
  // The block that was read last stays pinned.
  ::Buffer buffer_ = InvalidBuffer;
  Address pinned_{};
};

}  // namespace rsjoin

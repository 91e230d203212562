// The root table as an array of slots: leaf after leaf, and in each block as many as it can have
// rows. Many are empty, or hold a version that the snapshot does not see.
#pragma once

#include "pg/thin/open_relations.h"

namespace rsjoin {

class TidSpace {
 public:
  // Opens the leaves. Each row that the snapshot sees has one slot.
  TidSpace(const Definition& definition, int table, OpenRelations& tables, Snapshot snapshot);

  uint64 count() const { return starts_[leaf_count_]; }

  // Tells the system which blocks are about to be read.
  void prefetch(const uint64* slots, uint32 count) const;
  // The slot's row, in the current memory context. Its data is null if it has none.
  ChangeRecord fetch(uint64 slot);
  void close();

 private:
  struct Part {
    Relation table;
    LeafLayout leaf_layout;
    uint32 per_block;
    TupleTableSlot* slot;  // null until it is first needed
  };
  struct Address {
    Part* part;
    BlockNumber block;
    uint32 index;
  };
  Address address_of(uint64 slot) const;
  void pin(const Address& address);
  bool find_visible(OffsetNumber offset, HeapTupleData& tuple) const;

  Snapshot snapshot_;
  int leaf_count_;
  Part* parts_;
  uint64* starts_;
  MemoryContext context_;
  BufferAccessStrategy strategy_ = nullptr;
  // The block that was read last stays pinned.
  ::Buffer buffer_ = InvalidBuffer;
  Address pinned_{};
  // A slot is a line pointer, unless the block has more of those than slots. Then its slots are its
  // visible rows, whose offsets are listed here.
  bool is_crowded_ = false;
  std::array<OffsetNumber, MaxHeapTuplesPerPage> crowd_{};
};

}  // namespace rsjoin

// The root table as an array of slots: leaf after leaf, and in each block as many as it can have
// rows. Many are empty, or hold a version that the snapshot does not see.
#pragma once

#include "pg/engine/relation_opener.h"

namespace rsjoin {

class TidSpace {
 public:
  // Each row that the snapshot sees has one slot. Only one leaf is open at a time.
  TidSpace(const Definition& definition, int table, const RelationOpener& opener,
           Snapshot snapshot);

  uint64 count() const { return starts_[leaf_count_]; }

  // Tells the system which blocks are about to be read.
  void prefetch(const uint64* slots, uint32 count) const;
  // The slot's row, in the current memory context. Its data is null if it has none.
  ChangeRecord fetch(uint64 slot);
  void close();

 private:
  struct Part {
    Oid table;
    LeafLayout leaf_layout;
    uint32 per_block;
  };
  struct Address {
    Part* part;
    BlockNumber block;
    uint32 index;
  };
  Address address_of(uint64 slot) const;
  void open_leaf(Part& part);
  void pin(const Address& address);
  bool find_visible(OffsetNumber offset, HeapTupleData& tuple) const;

  const RelationOpener& opener_;
  Snapshot snapshot_;
  int leaf_count_;
  Part* parts_;
  uint64* starts_;
  MemoryContext context_;
  BufferAccessStrategy strategy_ = nullptr;
  // The leaf that was read last stays open, and its block that was read last stays pinned.
  Part* open_ = nullptr;
  Relation table_ = nullptr;
  BlockNumber blocks_ = 0;
  TupleTableSlot* slot_ = nullptr;
  Buffer buffer_ = InvalidBuffer;
  BlockNumber pinned_ = InvalidBlockNumber;
  // A slot is a line pointer, unless the block has more of those than slots. Then its slots are its
  // visible rows, whose offsets are listed here.
  bool is_crowded_ = false;
  std::array<OffsetNumber, MaxHeapTuplesPerPage> crowd_{};
};

}  // namespace rsjoin

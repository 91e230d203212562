#include "pg/thin/tid_space.h"

extern "C" {
#include "access/heapam.h"
#include "access/tableam.h"
}

namespace rsjoin {
namespace {

// Whether each row that the snapshot sees stores a value in this column.
bool is_always_stored(Relation table, const FormData_pg_attribute& column, Snapshot snapshot) {
  if (!column.attnotnull || column.atthasmissing || column.attgenerated == compat::kVirtualColumn)
    return false;
  HeapTuple proof = compat::not_null_proof(RelationGetRelid(table), column.attnum);
  if (proof == nullptr) return false;
  const TransactionId author = HeapTupleHeaderGetXmin(proof->t_data);
  return !TransactionIdIsCurrentTransactionId(author) && !XidInMVCCSnapshot(author, snapshot);
}

// A walk reads a block for each slot where it stops, so the fewer slots the better.
uint32 most_rows_in_a_block(Relation table, Snapshot snapshot) {
  TupleDesc columns = RelationGetDescr(table);
  size_t size = MAXALIGN(SizeofHeapTupleHeader);
  for (int i = 0; i < columns->natts; i++) {
    const FormData_pg_attribute& column = *TupleDescAttr(columns, i);
    if (!is_always_stored(table, column, snapshot)) continue;
    size = column.attlen < 0 ? size + 1 : att_align_nominal(size, column.attalign) + column.attlen;
  }
  return std::max<size_t>((BLCKSZ - SizeOfPageHeaderData) / (MAXALIGN(size) + sizeof(ItemIdData)),
                          1);
}

}  // namespace

TidSpace::TidSpace(const Definition& definition, int table, const RelationOpener& opener,
                   Snapshot snapshot)
    : opener_(opener),
      snapshot_(snapshot),
      leaf_count_(list_length(definition.tables[table].leaves)),
      parts_(make<Part>(leaf_count_)),
      starts_(make<uint64>(leaf_count_ + 1)),
      context_(CurrentMemoryContext) {
  int i = 0;
  uint64 all_blocks = 0;
  for (const LeafTable* leaf : each<LeafTable*>(definition.tables[table].leaves)) {
    Relation relation = opener.open_table(leaf->relation);
    opener.expect(relation->rd_tableam == GetHeapamTableAmRoutine(), leaf->relation);
    const uint64 blocks = RelationGetNumberOfBlocks(relation);
    parts_[i] = {leaf->relation,
                 find_leaf_layout(definition.tables[table], table, leaf->relation, leaf->trigger),
                 most_rows_in_a_block(relation, snapshot)};
    RelationOpener::close(relation);
    starts_[i + 1] = starts_[i] + blocks * parts_[i].per_block;
    all_blocks += blocks;
    i++;
  }
  // As in a scan, a large table must not push everything else out of the shared buffers.
  if (all_blocks > static_cast<uint64>(NBuffers) / 4) strategy_ = GetAccessStrategy(BAS_BULKREAD);
}

TidSpace::Address TidSpace::address_of(uint64 slot) const {
  const auto leaf = std::upper_bound(starts_, starts_ + leaf_count_, slot) - starts_ - 1;
  slot -= starts_[leaf];
  Part& part = parts_[leaf];
  return {&part, static_cast<BlockNumber>(slot / part.per_block),
          static_cast<uint32>(slot % part.per_block)};
}

// Where a walk stops in most blocks, the system reads ahead by itself.
void TidSpace::prefetch(const uint64* slots, uint32 count) const {
  constexpr uint64 kSparse = 16;  // blocks for each stop
  if (effective_io_concurrency == 0 || count < 2 ||
      slots[count - 1] - slots[0] < count * kSparse * address_of(slots[0]).part->per_block)
    return;
  for (uint32 i = 0; i < count;) {
    const Part* part = address_of(slots[i]).part;
    opener_.with_table(part->table, [&](Relation table) {
      const BlockNumber blocks = part == open_ ? blocks_ : RelationGetNumberOfBlocks(table);
      for (Address address{}; i < count && (address = address_of(slots[i])).part == part; i++)
        if (address.block < blocks) PrefetchBuffer(table, MAIN_FORKNUM, address.block);
    });
  }
}

// The caller holds the content lock of the pinned block.
bool TidSpace::find_visible(OffsetNumber offset, HeapTupleData& tuple) const {
  Page page = BufferGetPage(buffer_);
  if (offset > PageGetMaxOffsetNumber(page)) return false;
  ItemId item = PageGetItemId(page, offset);
  if (!ItemIdIsNormal(item)) return false;
  tuple.t_data = reinterpret_cast<HeapTupleHeader>(PageGetItem(page, item));
  tuple.t_len = ItemIdGetLength(item);
  tuple.t_tableOid = open_->table;
  ItemPointerSet(&tuple.t_self, pinned_, offset);
  return HeapTupleSatisfiesVisibility(&tuple, snapshot_, buffer_);
}

void TidSpace::open_leaf(Part& part) {
  close();
  table_ = opener_.open_table(part.table);
  open_ = &part;
  blocks_ = RelationGetNumberOfBlocks(table_);
  in_context(context_, [&] { slot_ = table_slot_create(table_, nullptr); });
}

// A block can become crowded at any time, which renumbers its slots. But a walk meets them one
// after the other, so it sees only the numbering that is chosen here.
void TidSpace::pin(const Address& address) {
  Assert(address.part == open_ && address.block < blocks_);
  if (BufferIsValid(buffer_)) ReleaseBuffer(std::exchange(buffer_, InvalidBuffer));
  buffer_ = ReadBufferExtended(table_, MAIN_FORKNUM, address.block, RBM_NORMAL, strategy_);
  pinned_ = address.block;
  crowd_.fill(InvalidOffsetNumber);
  LockBuffer(buffer_, BUFFER_LOCK_SHARE);
  compat::check_not_pruned(snapshot_, table_, BufferGetPage(buffer_));
  const OffsetNumber last = PageGetMaxOffsetNumber(BufferGetPage(buffer_));
  is_crowded_ = last > address.part->per_block;
  uint32 count = 0;
  HeapTupleData tuple{};
  for (OffsetNumber offset = FirstOffsetNumber; is_crowded_ && offset <= last; offset++)
    if (find_visible(offset, tuple)) crowd_[count++] = offset;
  LockBuffer(buffer_, BUFFER_LOCK_UNLOCK);
  if (count > address.part->per_block)
    ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("block %u of table \"%s\" has NULLs in a NOT NULL column", address.block,
                   RelationGetRelationName(table_)));
}

ChangeRecord TidSpace::fetch(uint64 slot) {
  const Address address = address_of(slot);
  if (address.part != open_) open_leaf(*address.part);
  // VACUUM may have cut off empty blocks since they were counted.
  if (address.block >= blocks_) return {};
  if (address.block != pinned_) pin(address);
  const OffsetNumber offset =
      is_crowded_ ? crowd_[address.index] : FirstOffsetNumber + address.index;
  HeapTupleData tuple{};
  LockBuffer(buffer_, BUFFER_LOCK_SHARE);
  const bool is_visible = offset != InvalidOffsetNumber && find_visible(offset, tuple);
  LockBuffer(buffer_, BUFFER_LOCK_UNLOCK);
  if (!is_visible) return {};

  const ChangeRecord record = opener_.copy_row(table_, open_->leaf_layout,
                                               ExecStoreBufferHeapTuple(&tuple, slot_, buffer_));
  ExecClearTuple(slot_);
  return record;
}

void TidSpace::close() {
  if (open_ == nullptr) return;
  if (BufferIsValid(buffer_)) ReleaseBuffer(std::exchange(buffer_, InvalidBuffer));
  pinned_ = InvalidBlockNumber;
  ExecDropSingleTupleTableSlot(slot_);
  RelationOpener::close(table_);
  open_ = nullptr;
}

}  // namespace rsjoin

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

TidSpace::TidSpace(const Definition& definition, int table, OpenRelations& tables,
                   Snapshot snapshot)
    : snapshot_(snapshot),
      leaf_count_(list_length(definition.tables[table].leaves)),
      parts_(make<Part>(leaf_count_)),
      starts_(make<uint64>(leaf_count_ + 1)),
      context_(CurrentMemoryContext) {
  int i = 0;
  uint64 all_blocks = 0;
  for (const LeafTable* leaf : each<LeafTable*>(definition.tables[table].leaves)) {
    Relation relation = tables.open(leaf->relation);
    tables.expect(relation->rd_tableam == GetHeapamTableAmRoutine(), leaf->relation);
    const uint64 blocks = RelationGetNumberOfBlocks(relation);
    parts_[i] = {relation,
                 find_leaf_layout(definition.tables[table], table, leaf->relation, leaf->trigger),
                 most_rows_in_a_block(relation, snapshot), nullptr};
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
  for (uint32 i = 0; i < count; i++) {
    const Address address = address_of(slots[i]);
    PrefetchBuffer(address.part->table, MAIN_FORKNUM, address.block);
  }
}

// Needs the lock on the pinned block.
bool TidSpace::find_visible(OffsetNumber offset, HeapTupleData& tuple) const {
  Page page = BufferGetPage(buffer_);
  if (offset > PageGetMaxOffsetNumber(page)) return false;
  ItemId item = PageGetItemId(page, offset);
  if (!ItemIdIsNormal(item)) return false;
  tuple.t_data = reinterpret_cast<HeapTupleHeader>(PageGetItem(page, item));
  tuple.t_len = ItemIdGetLength(item);
  tuple.t_tableOid = RelationGetRelid(pinned_.part->table);
  ItemPointerSet(&tuple.t_self, pinned_.block, offset);
  return HeapTupleSatisfiesVisibility(&tuple, snapshot_, buffer_);
}

// A walk meets a block's slots one after the other, so they keep their meaning for it.
void TidSpace::pin(const Address& address) {
  if (BufferIsValid(buffer_)) ReleaseBuffer(std::exchange(buffer_, InvalidBuffer));
  Relation table = address.part->table;
  buffer_ = ReadBufferExtended(table, MAIN_FORKNUM, address.block, RBM_NORMAL, strategy_);
  pinned_ = address;
  crowd_.fill(InvalidOffsetNumber);
  LockBuffer(buffer_, BUFFER_LOCK_SHARE);
  compat::check_not_pruned(snapshot_, table, BufferGetPage(buffer_));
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
                   RelationGetRelationName(table)));
}

ChangeRecord TidSpace::fetch(uint64 slot) {
  const Address address = address_of(slot);
  Part& part = *address.part;
  if (&part != pinned_.part || address.block != pinned_.block) pin(address);
  const OffsetNumber offset =
      is_crowded_ ? crowd_[address.index] : FirstOffsetNumber + address.index;
  HeapTupleData tuple{};
  LockBuffer(buffer_, BUFFER_LOCK_SHARE);
  const bool is_visible = offset != InvalidOffsetNumber && find_visible(offset, tuple);
  LockBuffer(buffer_, BUFFER_LOCK_UNLOCK);
  if (!is_visible) return {};

  if (part.slot == nullptr)
    in_context(context_, [&] { part.slot = table_slot_create(part.table, nullptr); });
  const ChangeRecord record =
      RowEncoder(part.leaf_layout, ExecStoreBufferHeapTuple(&tuple, part.slot, buffer_)).copy();
  ExecClearTuple(part.slot);
  return record;
}

void TidSpace::close() {
  if (BufferIsValid(buffer_)) ReleaseBuffer(std::exchange(buffer_, InvalidBuffer));
  for (int i = 0; i < leaf_count_; i++)
    if (parts_[i].slot != nullptr) ExecDropSingleTupleTableSlot(parts_[i].slot);
}

}  // namespace rsjoin

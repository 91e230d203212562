#include "pg/thin/slots.h"

extern "C" {
#include "access/heapam.h"
#include "access/tableam.h"
#include "storage/bufmgr.h"
}

namespace rsjoin {
namespace {

constexpr uint64 kPerBlock = MaxHeapTuplesPerPage;

}  // namespace

Slots::Slots(const Definition& definition, int table, Tables& tables)
    : leaf_count_(list_length(definition.tables[table].leaves)),
      parts_(make<Part>(leaf_count_)),
      starts_(make<uint64>(leaf_count_ + 1)),
      context_(CurrentMemoryContext) {
  int i = 0;
  for (const Leaf* leaf : each<Leaf*>(definition.tables[table].leaves)) {
    Relation relation = tables.open(leaf->relation);
    tables.expect(relation->rd_tableam == GetHeapamTableAmRoutine(), leaf->relation);
    parts_[i] = {relation,
                 find_origin(definition.tables[table], table, leaf->relation, leaf->trigger),
                 nullptr};
    starts_[i + 1] = starts_[i] + RelationGetNumberOfBlocks(relation) * kPerBlock;
    i++;
  }
  // As in a scan, a large table must not push everything else out of the shared buffers.
  if (count() / kPerBlock > static_cast<uint64>(NBuffers) / 4)
    strategy_ = GetAccessStrategy(BAS_BULKREAD);
}

Slots::Address Slots::address_of(uint64 slot) const {
  const auto leaf = std::upper_bound(starts_, starts_ + leaf_count_, slot) - starts_ - 1;
  slot -= starts_[leaf];
  return {&parts_[leaf], static_cast<BlockNumber>(slot / kPerBlock),
          static_cast<OffsetNumber>(slot % kPerBlock + FirstOffsetNumber)};
}

// Where a walk stops in most blocks, the system reads ahead by itself.
void Slots::prefetch(const uint64* slots, uint32 count) const {
  constexpr uint64 kSparse = 8 * kPerBlock;
  if (effective_io_concurrency == 0 || count < 2 || slots[count - 1] - slots[0] < count * kSparse)
    return;
  for (uint32 i = 0; i < count; i++) {
    const Address address = address_of(slots[i]);
    PrefetchBuffer(address.part->table, MAIN_FORKNUM, address.block);
  }
}

Record Slots::fetch(uint64 slot, Snapshot snapshot) {
  const auto [part, block, offset] = address_of(slot);
  if (part != pinned_.part || block != pinned_.block) {
    if (BufferIsValid(buffer_)) ReleaseBuffer(std::exchange(buffer_, InvalidBuffer));
    buffer_ = ReadBufferExtended(part->table, MAIN_FORKNUM, block, RBM_NORMAL, strategy_);
    pinned_ = {part, block, offset};
  }
  HeapTupleData tuple{};
  LockBuffer(buffer_, BUFFER_LOCK_SHARE);
  Page page = BufferGetPage(buffer_);
  bool is_visible =
      offset <= PageGetMaxOffsetNumber(page) && ItemIdIsNormal(PageGetItemId(page, offset));
  if (is_visible) {
    ItemId item = PageGetItemId(page, offset);
    tuple.t_data = reinterpret_cast<HeapTupleHeader>(PageGetItem(page, item));
    tuple.t_len = ItemIdGetLength(item);
    tuple.t_tableOid = RelationGetRelid(part->table);
    ItemPointerSet(&tuple.t_self, block, offset);
    is_visible = HeapTupleSatisfiesVisibility(&tuple, snapshot, buffer_);
  }
  LockBuffer(buffer_, BUFFER_LOCK_UNLOCK);
  if (!is_visible) return {};

  if (part->slot == nullptr)
    in_context(context_,
               [&, part = part] { part->slot = table_slot_create(part->table, nullptr); });
  const Record record =
      RowSource(part->origin, ExecStoreBufferHeapTuple(&tuple, part->slot, buffer_)).copy();
  ExecClearTuple(part->slot);
  return record;
}

void Slots::close() {
  if (BufferIsValid(buffer_)) ReleaseBuffer(std::exchange(buffer_, InvalidBuffer));
  for (int i = 0; i < leaf_count_; i++)
    if (parts_[i].slot != nullptr) ExecDropSingleTupleTableSlot(parts_[i].slot);
}

}  // namespace rsjoin

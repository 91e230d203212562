#include "pg/queue/change_queue.h"

#include "pg/format/row_format.h"

extern "C" {
#include "access/transam.h"
}

namespace rsjoin {
namespace {

constexpr size_t kChunkSize = size_t{32} << 10;  // an applier can be cancelled between chunks

size_t bytes_of(const QueueChunk& chunk) { return sizeof(QueueChunk) + chunk.records.size; }

void free_chunk(dsa_pointer place) {
  Assert(!holds_area_lock());
  address_of<QueueChunk>(place)->records.release();
  dsa_free(area, place);
}

void append(ChunkList& list, const ChunkList& more) {
  if (!DsaPointerIsValid(more.head)) return;
  (DsaPointerIsValid(list.head) ? address_of<QueueChunk>(list.tail)->next : list.head) = more.head;
  list.tail = more.tail;
}

void free_list(ChunkList& list) {
  while (DsaPointerIsValid(list.head))
    free_chunk(std::exchange(list.head, address_of<QueueChunk>(list.head)->next));
}

struct PreparedChunks {
  ChunkList chunks;
  size_t bytes;
  int64 rows;
} prepared;

QueueChunk& add_prepared_chunk(FullTransactionId transaction, uint64 layout, size_t size = 0) {
  const dsa_pointer place = allocate_shared(sizeof(QueueChunk) + SharedBytes::room_for(size));
  QueueChunk& chunk =
      *address_of<QueueChunk>(place) = {InvalidDsaPointer, transaction, layout, 0, {}};
  append(prepared.chunks, {place, place});
  prepared.bytes += sizeof(QueueChunk);
  return chunk;
}

// A commit is visible a moment before its cache invalidations are sent. The lock on its transaction
// id is released only after both.
void await_announcement(TransactionId transaction) {
  LOCKTAG tag;
  SET_LOCKTAG_TRANSACTION(tag, transaction);
  LockAcquire(&tag, ShareLock, false, false);
  LockRelease(&tag, ShareLock, false);
}

}  // namespace

// The two halves of an update are never split, and neither is a departure from the insert after it.
void prepare_chunks(uint64 layout, const char* records, size_t size) {
  Assert(!holds_area_lock());
  discard_prepared_chunks();
  const char* const end = records + size;
  do {
    uint32 rows = 0;
    const char* next = records;
    for (bool is_half = false, has_departed = false; next != end;) {
      const ChangeRecord record = ChangeRecord::at(next);
      const bool is_arrival = has_departed && record.operation == RecordKind::kInsert;
      if (next >= records + kChunkSize && !is_half && !is_arrival) break;
      has_departed = record.operation == RecordKind::kDepart;
      // An update in place counts as one row, and one of no column in use as none.
      if (!std::exchange(is_half, record.is_first_half()))
        rows += record.operation == RecordKind::kMove     ? 0
                : record.operation == RecordKind::kUpdate ? 2
                                                          : 1;
      next = record.end();
      Assert(next < end || (next == end && !is_half));
    }
    QueueChunk& chunk = add_prepared_chunk(GetTopFullTransactionId(), layout, next - records);
    chunk.rows = rows;
    if (!chunk.records.store(records, next - records)) return discard_prepared_chunks();
    prepared.bytes += chunk.records.size;
    prepared.rows += chunk.rows;
    records = next;
  } while (records != end);
}

bool enqueue_chunks(ChangeQueue& queue, size_t limit) {
  Assert(holds_area_lock());
  if (!DsaPointerIsValid(prepared.chunks.head) || queue.bytes + prepared.bytes > limit)
    return false;
  append(queue.incoming, prepared.chunks);
  queue.bytes += prepared.bytes;
  queue.rows += prepared.rows;
  prepared = {};
  return true;
}

void discard_prepared_chunks() {
  free_list(prepared.chunks);
  prepared = {};
}

// No definition has the layout 0, so such a chunk voids the index if its transaction commits.
uint64 watch_invalidating_xacts(ChangeQueue& queue) {
  Assert(holds_apply_lock(queue.view));
  std::array<Invalidation, 2> invalidations{};
  under_area_lock([&] { invalidations = {queue.invalidation, *global_invalidation}; });
  FullTransactionId* invalidating = nullptr;
  const int count = find_invalidating_xacts(invalidations, &invalidating);
  discard_prepared_chunks();
  for (int i = 0; i < count; i++) add_prepared_chunk(invalidating[i], 0);
  under_area_lock([&] { enqueue_chunks(queue, SIZE_MAX); });
  return invalidations[0].count + invalidations[1].count;
}

ChunkCursor::ChunkCursor(ChangeQueue& queue, Snapshot snapshot)
    : queue_(queue), snapshot_(snapshot), link_(&queue.taken.head) {
  Assert(holds_apply_lock(queue.view));
  under_area_lock([&] {
    append(queue.taken, queue.incoming);
    queue.incoming = {};
  });
  next_transaction_ = ReadNextFullTransactionId();
}

const QueueChunk* ChunkCursor::next() {
  while (DsaPointerIsValid(*link_)) {
    auto* chunk = address_of<QueueChunk>(*link_);
    // A snapshot cannot judge an id that is more than 2^31 behind, but that one has surely ended.
    const bool is_ancient =
        U64FromFullTransactionId(next_transaction_) - U64FromFullTransactionId(chunk->transaction) >
        PG_INT32_MAX;
    if (is_ancient || !XidInMVCCSnapshot(XidFromFullTransactionId(chunk->transaction), snapshot_))
      return chunk;
    previous_ = *link_;
    link_ = &chunk->next;
  }
  return nullptr;
}

void ChunkCursor::remove() {
  Assert(holds_apply_lock(queue_.view) && DsaPointerIsValid(*link_));
  const dsa_pointer place = *link_;
  const QueueChunk chunk = *address_of<QueueChunk>(place);
  *link_ = chunk.next;
  if (queue_.taken.tail == place) queue_.taken.tail = previous_;
  under_area_lock([&] {
    Assert(queue_.bytes >= bytes_of(chunk) && queue_.rows >= chunk.rows);
    queue_.bytes -= bytes_of(chunk);
    queue_.rows -= chunk.rows;
  });
  free_chunk(place);
}

// A chunk can outlive its transaction's status if there are no workers and nobody reads.
XactOutcome outcome_of(const QueueChunk& chunk) {
  Assert(!holds_area_lock());
  const FullTransactionId next = ReadNextFullTransactionId();
  XactOutcome outcome = XactOutcome::kForgotten;
  LWLockAcquire(XactTruncationLock, LW_SHARED);
  if (U64FromFullTransactionId(chunk.transaction) >=
      widen(compat::transaction_counters()->oldestClogXid, next))
    outcome = TransactionIdDidCommit(XidFromFullTransactionId(chunk.transaction))
                  ? XactOutcome::kCommitted
                  : XactOutcome::kAborted;
  LWLockRelease(XactTruncationLock);
  if (outcome == XactOutcome::kCommitted)
    await_announcement(XidFromFullTransactionId(chunk.transaction));
  return outcome;
}

void drop_ended_chunks(ChangeQueue& queue, Snapshot snapshot) {
  for (ChunkCursor cursor(queue, snapshot); cursor.next() != nullptr;) cursor.remove();
}

void free_chunks(ChangeQueue& queue) {
  free_list(queue.taken);
  free_list(queue.incoming);
}

}  // namespace rsjoin

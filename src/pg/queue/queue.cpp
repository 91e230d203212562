#include "pg/queue/queue.h"

#include "pg/format/row_format.h"

extern "C" {
#include "access/transam.h"
}

namespace rsjoin {
namespace {

constexpr size_t kChunkSize = size_t{32} << 10;  // an applier can be cancelled between chunks

size_t bytes_of(const Chunk& chunk) { return sizeof(Chunk) + chunk.records.size; }

void free_chunk(dsa_pointer place) {
  address_of<Chunk>(place)->records.release();
  dsa_free(area, place);
}

void append(Chunks& list, const Chunks& more) {
  if (!DsaPointerIsValid(more.head)) return;
  (DsaPointerIsValid(list.head) ? address_of<Chunk>(list.tail)->next : list.head) = more.head;
  list.tail = more.tail;
}

void free_list(Chunks& list) {
  while (DsaPointerIsValid(list.head))
    free_chunk(std::exchange(list.head, address_of<Chunk>(list.head)->next));
}

struct Draft {
  Chunks chunks;
  size_t bytes;
  int64 rows;
} draft;

Chunk& add_to_draft(FullTransactionId transaction, uint64 layout, size_t size = 0) {
  const dsa_pointer place = allocate_shared(sizeof(Chunk) + SharedBytes::room_for(size));
  Chunk& chunk = *address_of<Chunk>(place) = {InvalidDsaPointer, transaction, layout, 0, {}};
  append(draft.chunks, {place, place});
  draft.bytes += sizeof(Chunk);
  return chunk;
}

// A commit is visible a moment before its DDL is announced. Its locks go after both.
void await_announcement(TransactionId transaction) {
  LOCKTAG tag;
  SET_LOCKTAG_TRANSACTION(tag, transaction);
  LockAcquire(&tag, ShareLock, false, false);
  LockRelease(&tag, ShareLock, false);
}

}  // namespace

// The two halves of an update are never split.
void draft_records(uint64 layout, const char* records, size_t size) {
  clear_draft();
  const char* const end = records + size;
  do {
    uint32 rows = 0;
    const char* next = records;
    for (bool is_half = false; next != end && (is_half || next < records + kChunkSize);) {
      const Record record = Record::at(next);
      // An update in place counts as one row, and one of no column in use as none.
      if (!std::exchange(is_half, record.is_first_half()))
        rows += record.operation == Operation::kMove     ? 0
                : record.operation == Operation::kUpdate ? 2
                                                         : 1;
      next = record.end();
    }
    Chunk& chunk = add_to_draft(GetTopFullTransactionId(), layout, next - records);
    chunk.rows = rows;
    if (!chunk.records.store(records, next - records)) return clear_draft();
    draft.bytes += chunk.records.size;
    draft.rows += chunk.rows;
    records = next;
  } while (records != end);
}

bool submit_draft(Queue& queue, size_t limit) {
  if (!DsaPointerIsValid(draft.chunks.head) || queue.bytes + draft.bytes > limit) return false;
  append(queue.incoming, draft.chunks);
  queue.bytes += draft.bytes;
  queue.rows += draft.rows;
  draft = {};
  return true;
}

void clear_draft() {
  free_list(draft.chunks);
  draft = {};
}

// No definition has the layout 0, so such a chunk voids the index if its transaction commits.
uint64 watch_doubted(Queue& queue) {
  std::array<Doubt, 2> doubts{};
  under_area_lock([&] { doubts = {queue.doubt, *server_doubt}; });
  FullTransactionId* doubted = nullptr;
  const int count = find_doubted(doubts, &doubted);
  clear_draft();
  for (int i = 0; i < count; i++) add_to_draft(doubted[i], 0);
  under_area_lock([&] { submit_draft(queue, SIZE_MAX); });
  return doubts[0].count + doubts[1].count;
}

ChunkCursor::ChunkCursor(Queue& queue, Snapshot snapshot)
    : queue_(queue), snapshot_(snapshot), link_(&queue.taken.head) {
  under_area_lock([&] {
    append(queue.taken, queue.incoming);
    queue.incoming = {};
  });
  next_transaction_ = ReadNextFullTransactionId();
}

const Chunk* ChunkCursor::next() {
  while (DsaPointerIsValid(*link_)) {
    auto* chunk = address_of<Chunk>(*link_);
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
  const dsa_pointer place = *link_;
  const Chunk chunk = *address_of<Chunk>(place);
  *link_ = chunk.next;
  if (queue_.taken.tail == place) queue_.taken.tail = previous_;
  under_area_lock([&] {
    queue_.bytes -= bytes_of(chunk);
    queue_.rows -= chunk.rows;
  });
  free_chunk(place);
}

// A chunk can outlive its transaction's status if there are no workers and nobody reads.
Fate fate_of(const Chunk& chunk) {
  const FullTransactionId next = ReadNextFullTransactionId();
  Fate fate = Fate::kForgotten;
  LWLockAcquire(XactTruncationLock, LW_SHARED);
  if (U64FromFullTransactionId(chunk.transaction) >=
      widen(compat::transaction_counters()->oldestClogXid, next))
    fate = TransactionIdDidCommit(XidFromFullTransactionId(chunk.transaction)) ? Fate::kCommitted
                                                                               : Fate::kAborted;
  LWLockRelease(XactTruncationLock);
  if (fate == Fate::kCommitted) await_announcement(XidFromFullTransactionId(chunk.transaction));
  return fate;
}

void drop_ended_chunks(Queue& queue, Snapshot snapshot) {
  for (ChunkCursor cursor(queue, snapshot); cursor.next() != nullptr;) cursor.remove();
}

void free_chunks(Queue& queue) {
  free_list(queue.taken);
  free_list(queue.incoming);
}

}  // namespace rsjoin

#include "pg/shared/queue.h"

#include "pg/capture/row_format.h"
#include "pg/settings.h"

extern "C" {
#include "access/transam.h"
#include "access/twophase.h"
#include "storage/procarray.h"
}

namespace rsjoin {
namespace {

constexpr size_t kChunkSize = size_t{32} << 10;  // an applier can be cancelled between chunks
constexpr int kApplierStartMs = 1000;

size_t bytes_of(const Chunk& chunk) { return sizeof(Chunk) + chunk.records.size; }

void free_chunk(dsa_pointer place) {
  address_of<Chunk>(place)->records.release();
  dsa_free(area, place);
}

// The latest transaction with this 32-bit id.
uint64 widen(TransactionId transaction, FullTransactionId next) {
  return U64FromFullTransactionId(next) -
         static_cast<uint32>(XidFromFullTransactionId(next) - transaction);
}

// Visits the top-level transactions that are running or prepared.
template <class Visit>
void for_each_running(Visit visit) {
  LWLockAcquire(ProcArrayLock, LW_SHARED);
  LWLockAcquire(XidGenLock, LW_SHARED);
  for (uint32 i = 0; i < ProcGlobal->allProcCount + max_prepared_xacts; i++) {
    const bool is_prepared = i >= ProcGlobal->allProcCount;
    const PGPROC& process = ProcGlobal->allProcs[i];
    if (TransactionIdIsNormal(process.xid) && ProcGlobal->xids[process.pgxactoff] == process.xid)
      visit(widen(process.xid, compat::transaction_counters()->nextXid), is_prepared);
  }
  LWLockRelease(XidGenLock);
  LWLockRelease(ProcArrayLock);
}

void add_doubt(Doubt& doubt, uint64 transaction) {
  // Those in the range so far have all ended if they are older than every running one.
  const bool restart =
      doubt.last == 0 || doubt.last < widen(RecentXmin, ReadNextFullTransactionId());
  doubt = {doubt.count + 1, restart ? transaction : std::min(doubt.first, transaction),
           std::max(doubt.last, transaction)};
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

// Chunks that are not queued yet. Static, so that an error cannot lose them.
struct Draft {
  Chunks chunks;
  size_t bytes;
  int64 rows;
} draft;

Chunk& add_to_draft(FullTransactionId transaction, uint64 fingerprint) {
  const dsa_pointer place = allocate_shared(sizeof(Chunk));
  Chunk& chunk = *address_of<Chunk>(place) = {InvalidDsaPointer, transaction, fingerprint, 0, {}};
  append(draft.chunks, {place, place});
  draft.bytes += sizeof(Chunk);
  return chunk;
}

void clear_draft() {
  free_list(draft.chunks);
  draft = {};
}

void submit_draft(Entry& entry) {
  append(entry.incoming, draft.chunks);
  entry.queued_bytes += draft.bytes;
  entry.queued_rows += draft.rows;
  draft = {};
}

// An update in place is never split from its new row.
bool draft_records(uint64 fingerprint, const char* records, size_t size) {
  const char* const end = records + size;
  do {
    Chunk& chunk = add_to_draft(GetTopFullTransactionId(), fingerprint);
    const char* next = records;
    for (bool is_half = false; next != end && (is_half || next < records + kChunkSize);) {
      const Record record = Record::at(next);
      is_half = record.operation == Operation::kReplace;
      chunk.rows += is_half ? 0 : 1;
      next = record.end();
    }
    if (!chunk.records.store(records, next - records)) return false;
    draft.bytes += chunk.records.size;
    draft.rows += chunk.rows;
    records = next;
  } while (records != end);
  return true;
}

// Queues the draft, or a doubt if there is none or no room for it.
bool finish(Oid view) {
  const TimestampTz now = GetCurrentTimestamp();
  const uint64 transaction = U64FromFullTransactionId(GetTopFullTransactionId());
  bool needs_applier = false;
  with_registry([&] {
    Entry& entry = find_or_add_entry(view);
    if (DsaPointerIsValid(draft.chunks.head) && entry.queued_bytes + draft.bytes <= queue_limit())
      submit_draft(entry);
    else
      add_doubt(entry.doubt, transaction);
    entry.written_at = now;
    needs_applier = entry.applier_until < now;
    if (!needs_applier) return;
    for_each_entry([&](Entry& other) {
      if (other.database == MyDatabaseId)
        other.applier_until = TimestampTzPlusMilliseconds(now, kApplierStartMs);
    });
  });
  clear_draft();
  return needs_applier;
}

}  // namespace

size_t queue_limit() { return std::min(max_memory() / 4, size_t{32} << 20); }

bool enqueue(Oid view, uint64 fingerprint, const char* records, size_t size) {
  attach_registry();
  clear_draft();
  // A large load into a sample that nobody has read is not worth copying: the build will scan it.
  bool is_wanted = true;
  if (size > 32 * kChunkSize) {
    with_registry([&] {
      const State state = find_or_add_entry(view).status.state;
      is_wanted = state == State::kBuilding || state == State::kReady;
    });
  }
  if (is_wanted && !draft_records(fingerprint, records, size)) clear_draft();
  return finish(view);
}

bool enqueue_doubt(Oid view) {
  attach_registry();
  clear_draft();
  return finish(view);
}

void doubt_all(FullTransactionId transaction) {
  if (anchor != nullptr)
    with_registry([&] { add_doubt(anchor->doubt, U64FromFullTransactionId(transaction)); });
}

Doubt doubt_about_prepared() {
  Doubt doubt{0, UINT64_MAX, 0};
  for_each_running([&](uint64 transaction, bool is_prepared) {
    if (is_prepared)
      doubt = {0, std::min(doubt.first, transaction), std::max(doubt.last, transaction)};
  });
  return doubt;
}

uint64 watch_doubted(Entry& entry) {
  std::array<Doubt, 2> doubts{};
  with_registry([&] { doubts = {entry.doubt, anchor->doubt}; });
  auto* watched = make<uint64>(ProcGlobal->allProcCount + max_prepared_xacts);
  int count = 0;
  for_each_running([&](uint64 transaction, bool /*is_prepared*/) {
    const auto covers = [&](const Doubt& doubt) {
      return doubt.first <= transaction && transaction <= doubt.last;
    };
    if (covers(doubts[0]) || covers(doubts[1])) watched[count++] = transaction;
  });
  clear_draft();
  for (int i = 0; i < count; i++) add_to_draft(FullTransactionIdFromU64(watched[i]), 0);
  with_registry([&] { submit_draft(entry); });
  return doubts[0].count + doubts[1].count;
}

ChunkCursor::ChunkCursor(Entry& entry, Snapshot snapshot)
    : entry_(entry), snapshot_(snapshot), link_(&entry.taken.head) {
  with_registry([&] {
    append(entry.taken, entry.incoming);
    entry.incoming = {};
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
  if (entry_.taken.tail == place) entry_.taken.tail = previous_;
  with_registry([&] {
    entry_.queued_bytes -= bytes_of(chunk);
    entry_.queued_rows -= chunk.rows;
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
  return fate;
}

void drop_ended_chunks(Entry& entry, Snapshot snapshot) {
  for (ChunkCursor cursor(entry, snapshot); cursor.next() != nullptr;) cursor.remove();
}

void free_chunks(Entry& entry) {
  free_list(entry.taken);
  free_list(entry.incoming);
}

}  // namespace rsjoin

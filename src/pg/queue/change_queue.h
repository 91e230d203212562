// A sample's changes, from each writer's pre-commit until they are applied.
//
// A transaction may still abort after it has queued, so chunks carry its id, and whoever applies
// them judges them all under one snapshot. A writer that cannot queue leaves an invalidation
// instead.
#pragma once

#include "pg/memory/shared_bytes.h"
#include "pg/memory/version_check.h"
#include "pg/queue/apply_lock.h"
#include "pg/queue/invalidation.h"

namespace rsjoin {

struct QueueChunk {
  dsa_pointer next;
  FullTransactionId transaction;
  // The layout of the writer's definition. If it is not the index's, a commit voids the index.
  uint64 layout;
  uint32 rows;
  SharedBytes records;  // last, since its room follows
};

struct ChunkList {
  dsa_pointer head, tail;
};

struct ChangeQueue {
  // Under the area lock.
  ChunkList incoming;
  Invalidation invalidation;
  int64 rows;
  size_t bytes;

  ChunkList taken;  // under the sample's apply lock

  Oid view;  // of the sample, whose apply lock is asserted

  // An index is void unless it was built under this count. Another build of the library may commit
  // at any time without a word, so beside one this is a count that no index has.
  uint64 invalidation_count() const {
    Assert(holds_area_lock());
    if (other_build_has_run()) return UINT64_MAX;
    return invalidation.count + (global_invalidation != nullptr ? global_invalidation->count : 0);
  }
};

// A writer copies its records into chunks while it holds no lock, and only links those in under the
// lock. A process has one list of such prepared chunks, which outlives an error, so that none
// leaks.

// Leaves no prepared chunks if rsjoin.max_memory has no room for them all.
void prepare_chunks(uint64 layout, const char* records, size_t size);
// Needs the area lock. False if no chunks are prepared, or the queue would grow beyond `limit`.
bool enqueue_chunks(ChangeQueue& queue, size_t limit);
void discard_prepared_chunks();

// The rest needs the sample's apply lock.

// A build calls this before it takes its snapshot. For each invalidating transaction that is still
// running, it queues a chunk that voids the index if that transaction commits. Returns the
// invalidation count to build under.
uint64 watch_invalidating_xacts(ChangeQueue& queue);

// Visits, in order, the chunks of transactions that have ended as far as `snapshot` knows. Take the
// snapshot first: whatever it sees as committed has been queued by then.
class ChunkCursor {
 public:
  ChunkCursor(ChangeQueue& queue, Snapshot snapshot);
  // Returns the same chunk again until that is removed, and null at the end.
  const QueueChunk* next();
  void remove();

 private:
  ChangeQueue& queue_;
  Snapshot snapshot_;
  FullTransactionId next_transaction_;
  dsa_pointer previous_ = InvalidDsaPointer;
  dsa_pointer* link_;
};

enum class XactOutcome : uint8 { kCommitted, kAborted, kForgotten };
// After kCommitted, AcceptInvalidationMessages brings in the DDL of the chunk's transaction.
XactOutcome outcome_of(const QueueChunk& chunk);

void drop_ended_chunks(ChangeQueue& queue, Snapshot snapshot);
// For a queue that nobody can reach any more, and so without any lock.
void free_chunks(ChangeQueue& queue);

}  // namespace rsjoin

// A sample's changes, from each writer's pre-commit until they are applied.
//
// A transaction may still abort after it has queued, so chunks carry its id, and whoever applies
// them judges them all under one snapshot. A writer that cannot queue leaves a doubt instead.
#pragma once

#include "pg/memory/bytes.h"
#include "pg/queue/doubt.h"

namespace rsjoin {

struct Chunk {
  dsa_pointer next;
  FullTransactionId transaction;
  // Of the writer's definition. If it is not the index's, the commit calls for a rebuild.
  uint64 layout;
  uint32 rows;
  SharedBytes records;  // last, since its room follows
};

struct Chunks {
  dsa_pointer head, tail;
};

struct Queue {
  // Under the area lock.
  Chunks incoming;
  Doubt doubt;
  int64 rows;
  size_t bytes;

  Chunks taken;  // under the sample's apply lock

  // Needs the area lock.
  uint64 doubt_count() const {
    return doubt.count + (server_doubt != nullptr ? server_doubt->count : 0);
  }
};

// A writer copies its records into a *draft* of chunks while it holds no lock, and then only links
// them in. A process has one draft, which outlives an error, so that no chunk is ever lost.

// Leaves no draft if rsjoin.max_memory does not allow it.
void draft_records(uint64 layout, const char* records, size_t size);
// Needs the area lock. False if there is no draft, or the queue would grow beyond `limit`.
bool submit_draft(Queue& queue, size_t limit);
void clear_draft();

// The rest needs the sample's apply lock.

// For a build, before it takes its snapshot: queues a call for a rebuild on behalf of each doubted
// transaction that is still running. Returns the doubt count to build under.
uint64 watch_doubted(Queue& queue);

// Visits, in order, the chunks of transactions that have ended as far as `snapshot` knows. Take the
// snapshot first: whatever it sees as committed has been queued by then.
class ChunkCursor {
 public:
  ChunkCursor(Queue& queue, Snapshot snapshot);
  const Chunk* next();  // the same again until it is removed
  void remove();

 private:
  Queue& queue_;
  Snapshot snapshot_;
  FullTransactionId next_transaction_;
  dsa_pointer previous_ = InvalidDsaPointer;
  dsa_pointer* link_;
};

enum class Fate : uint8 { kCommitted, kAborted, kForgotten };
// After kCommitted, AcceptInvalidationMessages brings in the DDL of the chunk's transaction.
Fate fate_of(const Chunk& chunk);

void drop_ended_chunks(Queue& queue, Snapshot snapshot);
// For a queue that nobody can reach any more.
void free_chunks(Queue& queue);

}  // namespace rsjoin

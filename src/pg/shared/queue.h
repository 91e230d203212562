// A sample's changes, from each writer's pre-commit until an applier takes them.
//
// A transaction may still abort after it has queued, so chunks carry its id, and the applier judges
// them all under one snapshot. A writer that cannot queue leaves a doubt instead.
#pragma once

#include "pg/shared/bytes.h"
#include "pg/shared/registry.h"

namespace rsjoin {

struct Chunk {
  dsa_pointer next;
  FullTransactionId transaction;
  // Of the writer's definition. If it is not the state's, the commit calls for a rebuild.
  uint64 fingerprint;
  uint32 rows;
  SharedBytes records;
};

// The most bytes in one queue, and in one transaction's buffer.
size_t queue_limit();

// For writers. The first two return whether to start an applier. If enqueue raises, call the
// second.
bool enqueue(Oid view, uint64 fingerprint, const char* records, size_t size);
bool enqueue_doubt(Oid view);
void doubt_all(FullTransactionId transaction);

// Transactions that were prepared before the server started have queued nothing.
Doubt doubt_about_prepared();

// The rest needs the apply lock.

// For a build, before it takes its snapshot: queues a call for a rebuild on behalf of each doubted
// transaction that is still running. Returns the doubt count to build under.
uint64 watch_doubted(Entry& entry);
// Needs the registry lock instead.
inline uint64 doubt_count(const Entry& entry) { return entry.doubt.count + anchor->doubt.count; }

// Visits, in order, the chunks of transactions that have ended as far as `snapshot` knows. Take the
// snapshot first: whatever it sees as committed has been queued by then.
class ChunkCursor {
 public:
  ChunkCursor(Entry& entry, Snapshot snapshot);
  const Chunk* next();  // the same again until it is removed
  void remove();

 private:
  Entry& entry_;
  Snapshot snapshot_;
  FullTransactionId next_transaction_;
  dsa_pointer previous_ = InvalidDsaPointer;
  dsa_pointer* link_;
};

enum class Fate : uint8 { kCommitted, kAborted, kForgotten };
Fate fate_of(const Chunk& chunk);

void drop_ended_chunks(Entry& entry, Snapshot snapshot);
// For an entry that was unlinked.
void free_chunks(Entry& entry);

}  // namespace rsjoin

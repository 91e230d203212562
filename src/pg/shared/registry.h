// What the server keeps for each sample, and the locks that guard it.
//
// The anchor is a few fixed words of the main shared memory. It leads to one DSA area, which holds
// the entries, the change queues and pinned copies. Each sample's core has an arena of its own.
//
// Locks:
// - The registry lock, an LWLock, guards the table of entries and the fields so marked. Nothing
//   slow happens under it. It is the only lock that a writer takes.
// - A sample's apply lock, a heavyweight lock, guards the rest of its entry and its arena.
// - An entry is removed only under both, and an exclusive lock on its view. So holding any of the
//   three keeps it in place.
#pragma once

#include "pg/shared/arena.h"

namespace rsjoin {

// Transactions whose changes are not in the queue. A state built before `count` last rose is void,
// and a build watches those from `first` to `last` that its snapshot does not see.
struct Doubt {
  uint64 count;
  uint64 first, last;  // full transaction ids
};

struct Chunks {
  dsa_pointer head, tail;
};

enum class State : uint8 { kUnbuilt, kBuilding, kReady, kFailed };

struct Failure {
  int code;
  std::array<char, 512> message, detail, hint;
  TimestampTz retry_at;
  int max_memory_kb;
};

// What anyone may know of a sample without waiting for it.
struct Status {
  State state;
  uint64 fingerprint;  // of the definition that the state was built with
  uint64 doubts;       // the sample's and the server's doubt counts at that time, added up
  int64 attempts;      // builds begun
  int64 builds;        // builds finished
  TimestampTz built_at;
  double progress;
  rs_stats stats;
  Failure failure;
};

// How far the core is with its batch. A pass that is cancelled leaves it for the next.
enum class Batch : uint8 { kSettled, kLoading, kStaging, kWorking };

struct Entry {
  Oid database, view;

  // Under the registry lock. Only the holder of the apply lock changes `status`.
  dsa_pointer next;
  Oid tablespace;
  Status status;
  Doubt doubt;
  Chunks incoming;
  int64 queued_rows;
  size_t queued_bytes;
  TimestampTz written_at, read_at;
  TimestampTz applier_until, builder_until;  // a worker is expected to come until then

  // Under the apply lock.
  Chunks taken;
  Arena arena;
  rs_ref sampler;
  dsa_pointer version;  // see version.h
  Batch batch;
  bool in_core;  // if this is found set, a call of the core never returned or failed
  uint32 output_aliases;
  TimestampTz started_at;
};

struct Anchor {
  LWLock lock;
  dsa_handle area;
  dsa_pointer processes;  // for each PGPROC, the pid that has memory mapped
  Doubt doubt;            // about all samples, for when an entry is not to be had
  std::array<dsa_pointer, 64> entries;
  pg_atomic_uint64 bytes;  // counted against rsjoin.max_memory
  pg_atomic_uint32 segments;
  pg_atomic_uint32 frees;  // rises when there is something to unmap
  TimestampTz janitor_until;
};

// Null until find_anchor or attach_registry.
extern Anchor* anchor;
extern dsa_area* area;

void find_anchor();
// Returns false if nothing was ever stored and `create` is off.
bool attach_registry(bool create = true);

template <class T>
T* address_of(dsa_pointer pointer) {
  return static_cast<T*>(dsa_get_address(area, pointer));
}
// At most 8 kB; see bytes.h. Raises if there is no room.
dsa_pointer allocate_shared(size_t bytes);

template <class Body>
void with_registry(Body body) {
  LWLockAcquire(&anchor->lock, LW_EXCLUSIVE);
  body();
  LWLockRelease(&anchor->lock);
}

// These need the registry lock. Lookups are in this database.
Entry* find_entry(Oid view);
Entry& find_or_add_entry(Oid view);
void unlink_entry(const Entry& entry, dsa_pointer* place);

template <class Visit>
void for_each_entry(Visit visit) {
  for (dsa_pointer next : anchor->entries) {
    while (DsaPointerIsValid(next)) {
      Entry& entry = *address_of<Entry>(next);
      next = entry.next;
      visit(entry);
    }
  }
}

// With an invalid view, the lock of this database's applier.
bool lock_apply(Oid view, bool wait);
void unlock_apply(Oid view);
bool holds_apply_lock(Oid view);

// Memory goes back to the system only when every process has unmapped it. Each does so at the end
// of a transaction, and wake_idle_processes makes the idle ones run an empty one.
void unmap_freed_memory();
void wake_idle_processes();

}  // namespace rsjoin

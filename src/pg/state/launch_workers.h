// Background workers, all started on demand. Everything works without them, only later.
//
// - An applier for each database empties the queues while there are writes.
// - A builder builds one sample, out of reach of its reader's statement_timeout.
// - A merger merges the shards of one sample, for all its readers.
// - One janitor, connected to no database, frees the samples of dropped databases, and images
//   that nobody comes for.
#pragma once

#include "pg/state/registry.h"

extern "C" {
#include "postmaster/bgworker.h"
}

namespace rsjoin {

constexpr int kLeaseMs = 1000;   // for how long writers count on an applier that has shown itself
constexpr int kPatrolMs = 1000;  // between two searches for memory to free

inline TimestampTz in_ms(int milliseconds) {
  return TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds);
}

// Under the area lock: whether the caller is the one to start this database's applier.
bool claim_applier(const SampleEntry& entry, TimestampTz now);

// These do not raise.
void start_applier();
void start_janitor();

// Null if no worker slot is free.
BackgroundWorkerHandle* start_builder(Oid view);
BackgroundWorkerHandle* start_merger(Oid view);

// For any process that waits for another.
void nap(int milliseconds);

}  // namespace rsjoin

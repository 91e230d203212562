// What the server keeps for each sample, and the locks that guard it.
//
// - The area lock (memory/shared_area.h) guards the table of entries, and the fields so marked.
// - A sample's apply lock (queue/apply_lock.h) guards the rest of its entry and its arena.
// - An entry is removed only under both, and an exclusive lock on its view. So holding any of the
//   three keeps it in place.
// - The entry of a database that is gone needs only the area lock, since no process can be using
//   it. The same goes for a dropped sample on a standby; see cleanup.cpp.
#pragma once

#include "pg/image/image.h"
#include "pg/memory/arena.h"
#include "pg/queue/change_queue.h"
#include "pg/state/outlier_state.h"

namespace rsjoin {

// The work that the core has done on the batch in progress.
struct BatchStats {
  int64 microseconds;
  uint64 proposed_before, accepted_before;
};

// The worker that makes a standby's image, or a merged one.
struct StandbyBuilder {
  TimestampTz requested_at;  // 0 if there is none
  bool has_started;
  TimestampTz rests_until;  // after a failure
  int failures;             // in a row
};

// What a sharded sample has beside the index of its local partitions.
struct MergeState {
  SampleImages images;  // only `latest`
  // Of shared and private merges alike.
  int64 count;
  TimestampTz merged_at;
  int shards;
  dsa_pointer error;  // a FixedText with the last merge's error; invalid until one has failed
};

// Tells apart the databases that have had one OID, which CREATE DATABASE lets its user choose.
// Their catalogs can be equal, so this is a hash of the inode and the modification time of the file
// PG_VERSION. Whatever makes a database's directory writes that file, on a standby too, and nothing
// writes it again.
using DatabaseStamp = uint64;
constexpr DatabaseStamp kNoDatabase = 0;
constexpr DatabaseStamp kUnknownStamp = 1;  // the file could not be looked at, and errno says why
DatabaseStamp read_database_stamp(Oid database, Oid tablespace);

struct SampleEntry {
  Oid database;  // invalid once that database is known to be gone; changed under the area lock
  Oid view, tablespace;
  DatabaseStamp database_stamp;
  SampleState state;
  ChangeQueue queue;

  // Under the area lock.
  dsa_pointer next;
  size_t backlog;             // the bytes that were queued when the sample last became ready
  bool was_overrun;           // the writes during the current build did not fit
  int64 answered, fell_back;  // statements that tried it under rsjoin.max_error
  TimestampTz written_at, read_at;
  TimestampTz due_at;         // when the applier last turned to it
  TimestampTz applier_until;  // until then, writers count on an applier and start none
  Freshness freshness;        // of the index
  TimestampTz stale_read_at;  // when a reader with rsjoin.max_staleness last came
  int staleness_ms;           // that reader's setting
  TimestampTz batch_at;       // when the snapshot of the latest batch or build was taken
  bool is_image_wanted;       // an estimate found none, so a worker is to write one
  SampleImages images;
  OutlierState outliers;
  StandbyBuilder standby_builder;
  MergeState merges;

  // Under the apply lock.
  Arena arena;
  rs_ref sampler;
  OutlierIndex outlier_index;
  bool in_core;     // set during a call of the core, and left set if that fails or dies
  bool is_torn;     // the same for the scan of a new partition
  double progress;  // of the scan
  BatchStats batch_stats;
  int sample_size;  // that the core has been given
  std::array<int64, RS_MAX_BASERELS> table_rows;
};

// A full index gives way to a thin one once its root is large enough.
bool should_become_thin(const SampleEntry& entry, const Definition& definition);

// For OutlierScan::report. It takes the area lock.
void report_outlier_scan(Oid view, double progress);

struct Registry {
  std::array<dsa_pointer, 64> buckets;
  TimestampTz janitor_until;  // until then a janitor is counted on, and no other is started
};
extern Registry* registry;  // null until attach_registry

// Returns false if nothing was ever stored and `create` is off.
bool attach_registry(bool create = true);

// These need the area lock. Lookups are in this database.
SampleEntry* find_entry(Oid view);
SampleEntry& find_or_add_entry(Oid view);
// For an entry whose database has lost its stamp. No lookup finds it any more, and it can be freed.
void orphan_unless_in_use(SampleEntry& entry);

// Takes the first entry that `matches` out of the table. Invalid if there is none.
template <class Matches>
dsa_pointer unlink_entry(Matches matches) {
  Assert(holds_area_lock());
  for (dsa_pointer& bucket : registry->buckets) {
    for (dsa_pointer* link = &bucket; DsaPointerIsValid(*link);) {
      SampleEntry& entry = *address_of<SampleEntry>(*link);
      if (matches(entry)) return std::exchange(*link, entry.next);
      link = &entry.next;
    }
  }
  return InvalidDsaPointer;
}

template <class Visit>
void for_each_entry(Visit visit) {
  Assert(holds_area_lock());
  for (dsa_pointer next : registry->buckets) {
    while (DsaPointerIsValid(next)) {
      SampleEntry& entry = *address_of<SampleEntry>(next);
      next = entry.next;
      visit(entry);
    }
  }
}

}  // namespace rsjoin

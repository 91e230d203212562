// Reading a user's table without taking part in the reader's transaction.
#pragma once

#include "pg/support/nodes.h"

extern "C" {
#include "access/tableam.h"
}

namespace rsjoin {

// Under SERIALIZABLE, a scan with an MVCC snapshot takes predicate locks, which can fail someone
// else's write. So there a scan returns every version, and `sees` picks those of `snapshot`. Only
// the heap can be trusted with that: other access methods may call every version visible.
inline bool scans_all_versions(Relation table) {
  return IsolationIsSerializable() && table->rd_tableam == GetHeapamTableAmRoutine() &&
         !compat::prunes_early();
}
inline Snapshot snapshot_to_scan(Relation table, Snapshot snapshot) {
  return scans_all_versions(table) ? SnapshotAny : snapshot;
}
inline bool sees(Snapshot snapshot, Relation table, TupleTableSlot* scanned) {
  return !scans_all_versions(table) || table_tuple_satisfies_snapshot(table, scanned, snapshot);
}

// Passes each row's slot to `visit`, for as long as that returns true. It is not a synchronized
// scan: with a seed, the same physical order must give the same sample.
template <class Visit>
void scan_table(Relation table, Snapshot snapshot, Visit visit) {
  Assert(CheckRelationLockedByMe(table, AccessShareLock, true));
  Assert(snapshot != nullptr && IsMVCCSnapshot(snapshot));
  TupleTableSlot* slot = table_slot_create(table, nullptr);
  TableScanDesc scan =
      table_beginscan_strat(table, snapshot_to_scan(table, snapshot), 0, nullptr, true, false);
  while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
    if (sees(snapshot, table, slot) && !visit(slot)) break;
  table_endscan(scan);
  ExecDropSingleTupleTableSlot(slot);
}

}  // namespace rsjoin

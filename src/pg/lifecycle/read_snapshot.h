// Chooses the snapshot for a private build or a draw, together with a definition that is true of
// the rows that it sees.
//
// A query takes its snapshot after its locks. But a sample's view locks none of the tables, so the
// statement's snapshot is older than our locks, and a migration may have committed in between. Its
// definition would then be read over the rows from before it.
#pragma once

#include "pg/engine/table_locks.h"

namespace rsjoin {

struct ReadSnapshot {
  const Definition* definition;  // lasts at least as long as the current memory context
  Snapshot snapshot;             // registered
};

// Acquires the locks. The snapshot is the statement's, if the transaction is to see writes of its
// own, and otherwise one of all that is committed. Raises if the rows that it should see are gone.
ReadSnapshot take_read_snapshot(TableLocks& locks);

}  // namespace rsjoin

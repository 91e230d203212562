// Gives code an active snapshot in a process that may have none.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// A worker has a snapshot only while it needs one.
template <class Body>
void with_active_snapshot(Body body) {
  PushActiveSnapshot(ActiveSnapshotSet() ? GetActiveSnapshot() : GetTransactionSnapshot());
  body();
  PopActiveSnapshot();
}

}  // namespace rsjoin

// A sample's apply lock, a heavyweight lock. Its holder is the only one who takes changes out of
// the sample's queue, and works on its index. No writer ever takes it.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// A worker's lock may have to outlive its transactions.
enum class LockDuration : uint8 { kTransaction, kSession };

// Returns false if `wait` is off and the lock is taken. With an invalid view, this is the lock that
// makes a worker its database's only applier.
bool lock_apply(Oid view, bool wait, LockDuration scope = LockDuration::kTransaction);
void unlock_apply(Oid view, LockDuration scope = LockDuration::kTransaction);
bool holds_apply_lock(Oid view);

}  // namespace rsjoin

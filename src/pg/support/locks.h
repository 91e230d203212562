// Takes locks on users' relations without making another transaction a deadlock's victim.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// Until the current subtransaction is rolled back, a lock wait fails long before anyone would check
// for a deadlock.
void wait_only_briefly();

// Locks relations without making a writer a deadlock's victim. It waits for one relation while it
// holds none, and lets go of all if another is not free at once or, in later rounds, if waiting for
// that one closes a cycle. Those that are also in `exclusive` get AccessExclusiveLock instead.
void lock_all(const List* relations, LOCKMODE mode, const List* exclusive = NIL);
void unlock_all(const List* relations, LOCKMODE mode);
// Whether this process has locked the relation in just this mode.
bool holds_lock(Oid relation, LOCKMODE mode);
bool holds_any(const List* relations, LOCKMODE mode);

}  // namespace rsjoin

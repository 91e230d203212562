// Takes locks on users' relations without making another transaction a deadlock's victim.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// Makes lock waits time out long before anyone would check for a deadlock. That lasts until the
// current subtransaction is rolled back.
void wait_only_briefly();

// Locks the relations in `mode`, or exclusively if they are also in `exclusive`.
//
// It waits for one relation while it holds none of the others. If another is then not free, it lets
// go of all and starts again with that one. After a few such rounds it does wait while holding
// locks, but is the first to notice a deadlock, and then lets go again. If the deadlock is
// over an earlier lock of this transaction, it raises the error itself. A reader only waits.
void lock_all(const List* relations, LOCKMODE mode, const List* exclusive = NIL);
void unlock_all(const List* relations, LOCKMODE mode);

// Whether this process has locked the relation in this very mode. A stronger one does not count.
bool holds_lock(Oid relation, LOCKMODE mode);
bool holds_any(const List* relations, LOCKMODE mode);
// Whether another process waits for a lock on the relation that excludes readers.
bool has_exclusive_waiter(Oid relation);
// Whether this process has locked the relation in a mode that excludes both writers and changes to
// triggers.
bool keeps_writers_out(Oid relation);

}  // namespace rsjoin

// Creating, changing and dropping samples.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Raises unless the current user could put triggers on the definition's tables. Returns the
// relations to lock for that.
List* check_trigger_privileges(const Definition& definition);

// Adds the triggers that a sample lacks.
void add_triggers(Oid view);

// After ENABLE TRIGGER, which would leave them off for replicated writes.
void fire_always(Oid table);

// Before a table's owner adds a partition. That clones the triggers, for which PostgreSQL wants the
// TRIGGER privilege on their views.
void allow_cloning(Oid parent);

// After DETACH PARTITION, which takes our clones for a foreign key's and leaves them behind.
void drop_clones(Oid table);

// Takes the locks that dropping these samples needs, without risking a writer's deadlock.
void lock_for_drop(const List* views);

// Frees what this transaction's DROP commands left behind. For pre-commit.
void sweep_after_drop();

// Runs one statement that cannot fail but by raising.
void execute(const char* statement);
const char* qualified_name(Oid relation);

}  // namespace rsjoin

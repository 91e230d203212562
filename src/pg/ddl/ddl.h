// Creating, changing and dropping samples.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Raises unless the current user could put triggers on the definition's tables. Returns the
// relations to lock for that.
List* check_trigger_privileges(const Definition& definition);

// Adds the triggers that a sample lacks.
void add_triggers(Oid view);

// After ALTER TABLE: makes enabled triggers fire always again, and sees to the partitions' owners.
void repair_triggers(Oid table);

// Takes the locks that dropping these samples needs, without risking a writer's deadlock.
void lock_for_drop(const List* views);

// Frees what this transaction's DROP commands left behind. For pre-commit.
void sweep_after_drop();

// Runs one statement that cannot fail but by raising.
void execute(const char* statement);
const char* qualified_name(Oid relation);

}  // namespace rsjoin

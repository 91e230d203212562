// Creating, changing and dropping samples.
#pragma once

#include "pg/definition/definition.h"
#include "pg/support/sandbox.h"

extern "C" {
#include "catalog/pg_authid.h"
}

namespace rsjoin {

// store.cpp writes the view's two rules, which catalog/rules.h describes.

// Replaces the view's SELECT rule, and nothing else of it. A null label is chosen here.
void store_call(Oid view, SampleCall call);
// The text of that rule, for a view with these columns.
const char* call_text(const SampleCall& call, TupleDesc columns);
// A select list of NULLs with these names, types and collations.
const char* null_columns(TupleDesc columns);
void store_query(Oid view, Query* query, const TimeSettings& time);
// Gives a sample a label of its own, if it has the call of 0.1.0 or another sample's label. Does
// nothing before ALTER EXTENSION UPDATE.
void ensure_label(Oid view);

// triggers.cpp sees to the triggers.

// Raises unless the current user could put triggers on the definition's tables. Returns the
// relations to lock for that.
List* check_trigger_privileges(const Definition& definition);

// Adds the triggers that a sample lacks.
void add_triggers(Oid view);
// Adds the WHEN condition to the capture triggers of a table and its partitions that lack it, as
// those of 0.1.0 do. Does nothing before ALTER EXTENSION UPDATE.
void add_conditions(Oid table);
// Drops the sample's triggers, but for those on the tables that `kept` names.
void drop_triggers(Oid view, const Definition* kept);
// The tables that have a trigger of one of these samples, partitions included.
List* triggered_tables(const List* views);

// After ENABLE TRIGGER, which would leave them off for replicated writes.
void fire_always(Oid table);

// Before a table's owner adds a partition. That clones the triggers, for which PostgreSQL wants the
// TRIGGER privilege on their views.
void allow_cloning(Oid parent);

// After DETACH PARTITION, which takes our clones for a foreign key's and leaves them behind.
void drop_clones(Oid table);

// Takes the locks that dropping these samples needs, without risking a writer's deadlock.
void lock_for_drop(const List* views);

// events.cpp and commands.cpp have the rest.

// Frees what this transaction's DROP commands left behind. For pre-commit.
void clean_up_after_drop();

// Runs one statement that cannot fail but by raising.
void execute(const char* statement);
const char* qualified_name(Oid relation);

// In the sandbox, so that no function or type on the user's path can stand in for one of ours.
template <class Body>
void as_superuser(Body body) {
  in_sandbox(BOOTSTRAP_SUPERUSERID, kPlainTime, body);
}

}  // namespace rsjoin

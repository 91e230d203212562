// Creates, repairs and drops the triggers that capture a sample's changes.
//
// They are constraint triggers FROM the sample's view. So they know their sample, go away with it,
// are dumped, and are cloned to partitions.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

bool is_capture_trigger(const FormData_pg_trigger& trigger);
// The tables that have a trigger of one of these samples, partitions included.
List* triggered_tables(const List* views);

// Raises unless the current user could put triggers on the definition's tables. Returns the
// relations to lock for that.
List* check_trigger_privileges(const Definition& definition);

// Adds the triggers that a sample lacks, and applies fire_always to those that need it. Locks the
// tables only if there is something to do.
void complete_triggers(Oid view);

// Gives a table that has just become a partition the triggers of the sharded samples above it,
// which have none on its parent to be cloned.
void add_to_local_partitions(Oid table);

// Adds the WHEN condition to the capture triggers of a table and its partitions that lack it, as
// those of 0.1.0 do. Does nothing while the extension is at 0.1.0.
void add_conditions(Oid table);

// CREATE TRIGGER and ENABLE TRIGGER leave a trigger off for replicated writes, which pauses its
// sample. This turns such capture triggers to ENABLE ALWAYS, on the table and its partitions, as
// far as this transaction has locked out their writers. Disabled and replica triggers stay so.
void fire_always(Oid table);

// Lets `role` add partitions to a table that it owns. That clones the table's triggers, for which
// PostgreSQL demands the TRIGGER privilege on their views.
void allow_cloning(Oid parent, Oid role);

// Drops triggers, given as FormData_pg_trigger, and keeps no lock but that on each one's table. The
// list must include the clones of each trigger in it.
void drop_triggers(const List* triggers);
// Drops the sample's triggers, except on the tables of `kept`, which may be null.
void drop_triggers_of(Oid view, const Definition* kept);
// Drops the clones that DETACH PARTITION leaves behind, because it takes them for a foreign key's.
void drop_detached_clones(Oid table);

}  // namespace rsjoin

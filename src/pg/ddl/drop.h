// Makes it safe to drop samples, whichever command does so.
//
// Left to itself, PostgreSQL would lock a sample's tables one by one as it drops their triggers,
// and deadlock with a writer that takes them in another order. It would also lock the trigger and
// the constraint on each partition, and so need three times the locks that creating the sample did.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// If the command is about to drop samples or their triggers, takes all the relation locks that it
// needs, and drops the triggers of partitions ahead of it.
void prepare_for_drop(Node* command);

// Drops samples whose query has just been dropped, with all that depends on them.
void drop_samples(const List* views);

// Locks a sample's view and the tables that have its triggers exclusively.
void lock_for_drop(Oid view);

}  // namespace rsjoin

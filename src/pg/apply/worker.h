// Background workers, all started on demand. Everything works without them, only later.
//
// - An applier for each database empties the queues while there are writes.
// - A builder builds one sample, out of reach of its reader's statement_timeout.
// - One janitor, connected to no database, frees the samples of dropped databases.
#pragma once

#include "pg/compat.h"

extern "C" {
#include "postmaster/bgworker.h"
}

namespace rsjoin {

// These do not raise.
void start_applier();
void start_janitor();

// Null if no worker slot is free.
BackgroundWorkerHandle* start_builder(Oid view);

}  // namespace rsjoin

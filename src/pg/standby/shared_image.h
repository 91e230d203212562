// The sample that connections share under rsjoin.max_staleness where no index has all its rows: on
// a standby, and on the coordinator of shards.
//
// A worker builds or merges a private sample, shares its image and leaves. Readers call the next
// one when that image has reached half of the age that they allow, so there is no work while nobody
// reads.
#pragma once

#include "pg/state/image_cache.h"

namespace rsjoin {

// Whether this transaction would get these rows of the sample from such a worker's image.
bool shares_rebuilds(const Definition& definition, Rows rows);

// Like hold_recent, and calls a worker if it is time for one. With `wait` it is null only if
// workers fail or cannot be started, or recovery has ended.
Image* hold_rebuilt(const Definition& definition, TimestampTz oldest, bool wait);

// Calls a worker if the image lacks outliers that are wanted, and waits until no worker is running
// or expected.
void await_rebuild(const Definition& definition);

// The worker's job, in its transaction.
void rebuild_to_share(Oid view);

}  // namespace rsjoin

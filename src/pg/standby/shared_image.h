// The sample that a standby's connections share under rsjoin.max_staleness.
//
// Replay fires no triggers, so there is no index to keep. A builder makes a private sample, shares
// its image and leaves. Readers call the next one when that image has reached half of the age that
// they allow, so there is no work while nobody reads.
#pragma once

#include "pg/state/image_cache.h"

namespace rsjoin {

// Like hold_recent, and calls a builder if it is time for one. With `wait` it is null only if
// builders fail or cannot be started, or recovery has ended.
Image* hold_on_standby(const Definition& definition, TimestampTz oldest, bool wait);

// Calls a builder if the image lacks outliers that are wanted, and waits until there is none.
void await_standby_builder(const Definition& definition);

// The builder's work, in its transaction.
void build_for_standby(Oid view);

}  // namespace rsjoin

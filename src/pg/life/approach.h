// How a reader comes to an index that is ready: whom it calls, and what it waits for.
#pragma once

#include "pg/life/keeper.h"
#include "pg/life/showing.h"

namespace rsjoin {

// Like open_definition, and raises if no sample can be read just now.
const Definition& open_to_read(Oid view);

// True if the shared index is ready, and then `keeper` has its lock. In place of waiting, it puts
// an image that was current at `oldest` in `stale`, if there is one. False without that means that
// the reader has to build for itself.
bool approach(Keeper& keeper, const Definition& definition, TimestampTz oldest = kOnlyCurrent,
              Image** stale = nullptr);

// Starts the build that a read would, and does not wait for it.
void call_builder(const Definition& definition);

}  // namespace rsjoin

// How a reader comes to an index that is ready: whom it calls, and what it waits for.
#pragma once

#include "pg/lifecycle/maintainer.h"
#include "pg/state/image_cache.h"

namespace rsjoin {

// Like open_definition, and raises if no sample can be read just now.
const Definition& open_to_read(Oid view);

// True if the shared index is ready, and then `maintainer` has its lock. Otherwise it may have put
// an image that the caller holds in `image`: the current one or, in place of waiting, one that was
// current at `oldest`. False without that means that the reader has to build for itself.
bool wait_until_ready(Maintainer& maintainer, const Definition& definition,
                      TimestampTz oldest = kOnlyCurrent, Image** image = nullptr);

// Starts the build that a read would, and does not wait for it.
void request_build(const Definition& definition);

}  // namespace rsjoin

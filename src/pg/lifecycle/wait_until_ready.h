// A read that names a sample waits here until the shared index is built and up to date.
#pragma once

#include "pg/lifecycle/maintainer.h"
#include "pg/state/image_cache.h"

namespace rsjoin {

// Like open_definition, and raises if no sample can be read just now.
const Definition& open_to_read(Oid view);

struct WaitResult {
  enum Outcome : uint8 {
    kIndexReady,  // and the maintainer has its lock
    kGotImage,    // which spared the reader the rest of the wait
    kNotShared,   // the reader has to build a private sample
  } outcome;
  Image* image;  // which the caller holds, with kGotImage
};

// For a reader that is content with the current image, or in place of a long wait with one that was
// current at `oldest`.
WaitResult wait_for_state(Maintainer& maintainer, const Definition& definition, TimestampTz oldest);
// For a reader that needs the index itself. True for kIndexReady, and false for kNotShared.
bool wait_until_ready(Maintainer& maintainer, const Definition& definition);

}  // namespace rsjoin

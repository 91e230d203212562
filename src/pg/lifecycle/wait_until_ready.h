// A read that names a sample waits here until the shared index is built and up to date.
#pragma once

#include "pg/lifecycle/maintainer.h"
#include "pg/state/image_cache.h"

namespace rsjoin {

// Like open_definition, and raises if no sample can be read just now.
const Definition& open_to_read(Oid view);

struct WaitResult {
  enum Outcome : uint8 {
    kIndexReady,  // the index is up to date, and the maintainer holds the apply lock
    kGotImage,    // an image spared the reader the rest of the wait
    kNotShared,   // the reader has to build a private sample
  } outcome;
  Image* image;  // with kGotImage; the caller holds it
};

// Waits for a reader that needs only an image. It returns early with the current image if there is
// one, or in place of a long wait with one that was still current at `oldest`.
WaitResult wait_for_state(Maintainer& maintainer, const Definition& definition, TimestampTz oldest);
// For a reader that needs the index itself. True for kIndexReady, and false for kNotShared.
bool wait_until_ready(Maintainer& maintainer, const Definition& definition);

}  // namespace rsjoin

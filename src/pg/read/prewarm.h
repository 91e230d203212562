// Waits until a sample's shared state has all that it can have.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Returns what stands in the way, as a sentence, or null.
const char* share_entities(const Definition& definition);

}  // namespace rsjoin

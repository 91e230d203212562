// Waits until a sample's shared state has all that it can have.
#pragma once

#include "pg/read/sample_reader.h"

namespace rsjoin {

// Opens the reader on a state that has the entities, and returns null. Otherwise it returns what
// stands in the way, as a sentence, and leaves the reader released.
const char* open_with_entities(SampleReader& reader, const Definition& definition);

}  // namespace rsjoin

// Waits until a sample's shared state has its rows, and the outliers or entities that are wanted.
#pragma once

#include "pg/read/sample_reader.h"

namespace rsjoin {

// Opens the reader on a state that has the entities, and returns null. Otherwise it returns what
// stands in the way, as a sentence, and leaves the reader released.
const char* open_with_entities(SampleReader& reader, const Definition& definition);

void with_current_state(const Definition& definition, Rows rows, bool wants_outliers,
                        void (*body)(SampleReader&, void*), void* argument);
// Calls `body` with a reader that has the state as it is now. It waits for the outliers if they are
// wanted, and goes without them where they cannot be had.
template <class Body>
void with_current_state(const Definition& definition, Rows rows, bool wants_outliers, Body body) {
  with_current_state(
      definition, rows, wants_outliers,
      [](SampleReader& reader, void* own) { (*static_cast<Body*>(own))(reader); }, &body);
}

}  // namespace rsjoin

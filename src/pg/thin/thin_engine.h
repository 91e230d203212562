// The engine of a thin index. It answers the core's questions from the tables.
#pragma once

#include "pg/engine/engine.h"

namespace rsjoin {

// Allocates in the current memory context. Use it in the owner's sandbox.
Engine& make_thin_engine(const Definition& definition, SamplerHandle& core);

// Whether a build should make a thin index: the query is a key join, and one of its tables has more
// rows than rsjoin.thin_above.
bool wants_thin_index(const Definition& definition, SamplerHandle& core, Snapshot snapshot);
// The same, from a count of the rows in each table of the definition.
bool wants_thin_index(const Definition& definition, const int64* table_rows);
// Whether a build will most likely be thin, and take a fraction of a second. It needs no locks.
bool has_short_build(const Definition& definition);
// For a sample with a full index: a sentence on why it has one.
const char* why_not_thin(const Definition& definition);

}  // namespace rsjoin

// Describes a query to the core.
#pragma once

#include "pg/definition/definition.h"
#include "pg/engine/sampler_handle.h"

namespace rsjoin {

// Makes an empty sampler with a full index.
void create_sampler(const Definition& definition, SamplerHandle& core, uint64 seed);

}  // namespace rsjoin

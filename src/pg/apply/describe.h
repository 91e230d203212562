// Describes a query to the core.
#pragma once

#include "pg/apply/core.h"
#include "pg/definition/definition.h"

namespace rsjoin {

// Makes an empty sampler with a full index.
void create_sampler(const Definition& definition, Core& core, uint64 seed);

}  // namespace rsjoin

#pragma once

#include "pg/compat.h"

namespace rsjoin {

extern int max_memory_kb;
extern bool own_writes;

inline size_t max_memory() { return static_cast<size_t>(max_memory_kb) * 1024; }

// For tests: true for the allocation that rsjoin.fail_allocation counts down to.
bool allocation_must_fail();

}  // namespace rsjoin

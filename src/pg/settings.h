// The values of the settings that module.cpp defines, and the limits that follow from them.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

extern int max_memory_kb;
extern bool own_writes;
extern int thin_above;
extern int max_staleness_ms;
extern bool uses_outliers;

inline size_t max_memory() { return static_cast<size_t>(max_memory_kb) * 1024; }

// The most bytes in one transaction's buffer, and in a queue that nobody is working on.
inline size_t queue_limit() { return std::min(max_memory() / 4, size_t{32} << 20); }

// For tests: true for the allocation that rsjoin.fail_allocation counts down to.
bool allocation_must_fail();

}  // namespace rsjoin

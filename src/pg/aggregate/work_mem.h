// The limit on the memory of an aggregator's groups.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// Raises once the context holds more than work_mem. With wide keys, or many grouping sets and
// measures, a single batch can take a thousand times that, so it is called as the groups grow.
inline void check_work_mem(MemoryContext groups) {
  CHECK_FOR_INTERRUPTS();
  if (MemoryContextMemAllocated(groups, false) > static_cast<size_t>(work_mem) * 1024)
    ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
            errmsg("the groups do not fit into work_mem"));
}

}  // namespace rsjoin

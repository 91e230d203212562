// The planner's view of a sample: how many rows it has, and a scan that hands them over directly.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

void install_scan();

// Makes the next pass of a sample's scan read only the positions from `first` up to `end`. False if
// the node is no such scan.
bool limit_sample_scan(PlanState* node, uint32 first, uint32 end);

// The sample whose rows a node of a plan reads, through its view or a function; invalid if none.
Oid sample_read_by(const PlanState* node);

}  // namespace rsjoin

// The planner's view of a sample: how many rows it has, and a scan that hands them over directly.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

void install_scan();

bool is_sample_scan(const Plan* plan);
// For such a scan: the definition's expression for each column of its slot.
List* scan_outputs(const PlanState* node, const Definition& definition);
// For such a scan: how many of the sample's rows it has finished with, at least.
uint32 scan_position(const PlanState* node);

// The sample whose rows a node of a plan reads, through its view or a function; invalid if none.
Oid sample_read_by(const PlanState* node);

}  // namespace rsjoin

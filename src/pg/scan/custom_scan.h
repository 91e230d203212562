// The planner's view of a sample: how many rows it has, and a scan that hands them over directly.
#pragma once

#include "pg/image/batch_cursor.h"

namespace rsjoin {

// A call of rsjoin_rows may end in a boolean column with this name, which SQL cannot write. Its
// scan then gives an estimate's rows, as BatchCursor has them, and that column is true for the
// outliers. If the column has a type modifier, the scan gives the rows of the entity with that
// number instead.
constexpr const char* kOutlierColumn = "";

void install_scan();

bool is_sample_scan(const Plan* plan);
// For such a scan: the definition's expression for each column of its slot but the outliers'.
List* scan_outputs(const PlanState* node, const Definition& definition);
// For such a scan: the rows that it reads. Allocates in the current memory context.
BatchCursor cursor_for(const PlanState* node, const struct PinnedSample& pin);
// For such a scan: how many of the sample's rows it has finished with, at least.
uint32 scan_position(const PlanState* node);

// The sample whose rows a node of a plan reads, through its view or a function; invalid if none.
Oid sample_read_by(const PlanState* node);

}  // namespace rsjoin

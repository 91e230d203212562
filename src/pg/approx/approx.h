// Answers ordinary queries from samples, under rsjoin.max_error. docs/estimated-queries.md has the
// design.
//
// When a statement is planned, statement/stages.h takes it apart. For each aggregation,
// view_matching.h finds out whether a sample has its join, and rows_query.h writes the query for
// its rows from that sample. The exact plan stays as it is, under the node of estimate_node.h,
// which runs the stages when it starts.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

enum ErrorScale : uint8_t { kByValue, kByColumn };
extern double max_error;
extern int error_scale;
extern bool rounds_estimates;

bool check_max_error(double* value, void** extra, GucSource source);
void assign_max_error(double value, void* extra);

void install_approx_hooks();

}  // namespace rsjoin

// Answers ordinary queries from samples, under rsjoin.max_error. docs/dashboards.md has the design.
//
// When a statement is planned, question.h takes it apart, cover.h finds out whether a sample has
// its join, and groups.h writes its aggregation over that sample. The exact plan stays as it is,
// under the node of node.h. When that runs, passes.h reads as much of the sample as the error
// needs.
//
// Whatever stands in the way is raised as an error. Both steps run in a subtransaction, so the
// error's message becomes the reason that the user can ask for, and the exact plan runs.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

enum ErrorScale : uint8_t { kByValue, kByColumn };
extern double max_error;
extern int error_scale;

bool check_max_error(double* value, void** extra, GucSource source);
void assign_max_error(double value, void* extra);

void install_approx_hooks();

[[noreturn]] inline void decline(const char* reason) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED), errmsg_internal("%s", reason));
}

}  // namespace rsjoin

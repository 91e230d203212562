// Decides which statements go into the log, and with what outcome.
#pragma once

#include "pg/approx/report.h"

namespace rsjoin {

// For each of a client's statements that is planned under rsjoin.max_error. `reason` is why no
// sample matches it, if none does.
void note_planned(const char* text, const char* reason);

// After a statement's first run. `report` is null if its plan has no estimate.
void note_run(const QueryDesc& statement, const StatementReport* report, double seconds);

}  // namespace rsjoin

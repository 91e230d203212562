// Runs an EstimatePlan: makes the groups from longer and longer prefixes of the sample until they
// are good enough, scales them, and runs the rest of the statement over them.
#pragma once

#include "pg/approx/estimate_plan.h"
#include "pg/approx/refusal.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

struct PassCounts {
  int passes;
  uint32 rows_read;  // in the last pass
  double error;      // the worst, if there is an answer
};

// Puts the statement's rows into `answer`. `attempt` is kept up to date even if it refuses.
Refusal estimate(const EstimatePlan& plan, const EState& statement, Tuplestorestate* answer,
                 PassCounts& attempt);

}  // namespace rsjoin

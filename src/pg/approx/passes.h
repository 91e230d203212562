// Runs a recipe: makes the groups from longer and longer prefixes of the sample until they are good
// enough, scales them, and runs the rest of the statement over them.
#pragma once

#include "pg/approx/estimate_plan.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

struct PassCounts {
  int passes;
  uint32 rows_read;  // in the last pass
  double error;      // the worst, if there is an answer
};

// Puts the statement's rows into `answer`, or declines. `attempt` is kept up to date either way.
void estimate(const EstimatePlan& plan, const QueryDesc& statement, Tuplestorestate* answer,
              PassCounts& attempt);

}  // namespace rsjoin

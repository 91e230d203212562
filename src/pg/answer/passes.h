// Runs a recipe: makes the groups from longer and longer prefixes of the sample until they are good
// enough, scales them, and runs the rest of the statement over them.
#pragma once

#include "pg/answer/recipe.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

struct Attempt {
  int passes;
  uint32 rows_read;  // in the last pass
  double error;      // the worst, if there is an answer
};

// Puts the statement's rows into `answer`, or declines. `attempt` is kept up to date either way.
void estimate(const Recipe& recipe, const QueryDesc& statement, Tuplestorestate* answer,
              Attempt& attempt);

}  // namespace rsjoin

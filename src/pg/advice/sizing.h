// Finds the sample size that each need takes, by running the real estimator on pilots.
#pragma once

#include "pg/advice/needs.h"

namespace rsjoin {

// The sizes that are tried and advised are round, and each about a quarter above the last.
int next_size(int size);

// Fills in the size, `most_rows` and `slowness` of each Need, or else its reason.
void find_sizes(const List* statements);

}  // namespace rsjoin

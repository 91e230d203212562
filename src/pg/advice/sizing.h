// Finds the sample size that each need takes, by running the real estimator on pilots.
#pragma once

#include "pg/advice/needs.h"

namespace rsjoin {

// The sizes that are tried and advised are round, and each about a quarter above the last.
int next_size(int size);

// Fills in the rest of each Need.
void find_sizes(const List* statements);

}  // namespace rsjoin

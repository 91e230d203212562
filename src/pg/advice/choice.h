// Chooses the samples and the sizes that save the most time for their memory.
#pragma once

#include "pg/advice/needs.h"

namespace rsjoin {

// Sets what is advised for each sample, and gives a reason to each need that goes without.
void choose(const List* statements, const List* samples);

// Whether what is advised for its sample meets the need. Unless the sample does so already, that
// takes a size to spare, so that it still serves when the data has drifted a little.
bool is_served(const Need& need);

}  // namespace rsjoin

// Predicts the shared memory of a sample from the planner's statistics.
#pragma once

#include "pg/advice/design.h"

namespace rsjoin {

// As memory_bytes of rsjoin_samples would be after rsjoin_prewarm.
double predicted_bytes(const Design& design, int size);

}  // namespace rsjoin

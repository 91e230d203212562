// The event triggers, for DDL that touches a sample without naming rsjoin.
#pragma once

namespace rsjoin {

// Frees the shared memory of the samples that this transaction has dropped. Call it at pre-commit.
void clean_up_after_drop();

}  // namespace rsjoin

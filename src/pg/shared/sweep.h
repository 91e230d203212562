// Removes the entries of samples and databases that were dropped.
#pragma once

namespace rsjoin {

// In a transaction. Leaves an entry that is in use to whoever uses it.
void sweep_samples();
// Needs no database.
void sweep_databases();

}  // namespace rsjoin

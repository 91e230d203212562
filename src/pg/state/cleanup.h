// Removes the entries of samples and databases that were dropped.
#pragma once

namespace rsjoin {

// Frees the memory of this database's dropped samples. One whose locks are taken is left for a
// later call.
void remove_dropped_samples();
// The same for dropped databases.
void remove_dropped_databases();

}  // namespace rsjoin

// Removes the entries of samples and databases that were dropped.
#pragma once

namespace rsjoin {

// Frees the memory of this database's dropped samples. Leaves one that is in use to its user.
void remove_dropped_samples();
// The same for dropped databases.
void remove_dropped_databases();

}  // namespace rsjoin

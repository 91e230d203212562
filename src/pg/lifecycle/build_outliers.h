// Adds the outliers and ranges that statements want to a sample whose index is already built.
//
// The scan holds no lock on the sample, so readers and the applier go on meanwhile. From its
// snapshot on, the shared outliers take in the changes, and the scan's rows are added at its end.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

enum class OutlierNeed : uint8 {
  kInUse,     // the statement may use them, if its sample turns out to need any
  kMissing,   // its image lacks them
  kLowerCuts  // its error was too large, which a new scan may mend
};
// Records that a statement sums columns of these sources, and starts a builder if it needs one.
void request_outliers(Oid view, uint32 sources, OutlierNeed need);

// A builder's work, in its transaction. It gives up when DDL wants a table.
void build_wanted_outliers(Oid view);

// Whether a new scan would give much lower cuts, or more entities.
bool can_lower_cuts(Oid view);

using AwaitRebuild = void (*)(const Definition&);
// Has the outliers of these sources built, and waits for that. Returns why they were lost, or null.
// Even with null the next image may lack them, since DDL may have come in between.
// `await_rebuild` is null unless the sample has no index here, and gets its outliers by a rebuild.
const char* await_outliers(const Definition& definition, uint32 sources,
                           AwaitRebuild await_rebuild);

}  // namespace rsjoin

// Makes a sharded sample's state from the samples of its shards.
#pragma once

#include "pg/lifecycle/private_sample.h"

namespace rsjoin {

// Merges for this backend alone, and sets `definition` to the one under which it did. Raises if any
// shard fails.
PrivateSample* merge_privately(Oid view, const Definition** definition);

struct MergeToShare {
  PrivateSample* sample;
  FixedOutliers outliers;  // they may lack some of the sources that were asked for
};
// The same for a worker, which gives way to DDL on the sample.
MergeToShare merge_to_share(const Definition& definition, uint32 sources);

}  // namespace rsjoin

// Facts about relations, read from the catalogs without a lock on them.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// The partitions or inheritance children of a table or an index, in order of their OIDs.
List* children_of(Oid parent);
// An index and, if its table is partitioned, those of all the partitions.
List* with_partitions(Oid index);
// `view` is a row of pg_class. Null if it has no options.
const ViewOptions* options_of(HeapTuple view);

}  // namespace rsjoin

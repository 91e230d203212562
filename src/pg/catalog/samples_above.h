// Finds samples by what their queries depend on. A sharded table has no trigger to find them by.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// The samples that read a table, also through views. It looks only if the table is partitioned or
// managed by Citus, since no other can be sharded.
List* samples_above(Oid table);

}  // namespace rsjoin

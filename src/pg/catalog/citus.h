// What Citus's catalog says of a table.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

struct CitusTable {
  enum Kind : uint8 { kNone, kDistributed, kReference, kOther } kind;
  // Only for kDistributed: the distribution column, and the colocation group.
  AttrNumber column;
  int colocation;
};

// The kind is kNone if Citus does not manage the table, or is not installed.
CitusTable citus_table(Oid relation);

}  // namespace rsjoin

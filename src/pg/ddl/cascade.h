// Works out from pg_depend what a drop will take with it. PostgreSQL's own search is of no use for
// that, since it locks each object as it comes to it.
//
// For example, DROP FUNCTION f CASCADE reaches the rule that holds a sample's query, and from there
// the sample's view, the views over it, and the triggers on each of the sample's tables.
#pragma once

#include "pg/ddl/drop_targets.h"

namespace rsjoin {

struct Cascade {
  List* relations;  // OIDs, sorted: those that go, and those that lose a trigger or another part
  List* samples;    // OIDs of the views whose query goes
  List* triggers;   // FormData_pg_trigger: the capture triggers that go, with their clones
};

// The result is empty if PostgreSQL will refuse the drop because of a dependency. This locks
// nothing, so the result may be outdated unless the caller holds locks on its relations.
Cascade find_cascade(const DropTargets& targets);

}  // namespace rsjoin

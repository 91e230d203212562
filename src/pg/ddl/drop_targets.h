// Finds the objects that a DROP command names, before PostgreSQL runs it.
#pragma once

#include "pg/compat.h"

extern "C" {
#include "catalog/objectaddress.h"
}

namespace rsjoin {

struct DropTargets {
  List* objects;  // ObjectAddress
  DropBehavior behavior;

  void add(Oid catalog, Oid object, int column = 0);
};

// The targets of DROP, DROP OWNED, or ALTER ... DROP of a column, attribute or constraint. There
// are none if the command is of another kind, or will fail because a name is unknown or the current
// user lacks the right. Leaves no lock behind.
DropTargets targets_of(Node* command);

}  // namespace rsjoin

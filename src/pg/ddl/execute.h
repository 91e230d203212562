// Runs the DDL that rsjoin writes itself.
#pragma once

#include "pg/support/sandbox.h"

extern "C" {
#include "catalog/pg_authid.h"
}

namespace rsjoin {

// Runs one statement, with its event triggers and its checks of privileges.
void execute(const char* statement);
// The relation's name with its schema, quoted for use in a statement.
const char* qualified_name(Oid relation);

// Runs `body` in the sandbox, so that nothing on the user's search_path can stand in for one of
// our functions or types.
template <class Body>
void as_superuser(Body body) {
  in_sandbox(BOOTSTRAP_SUPERUSERID, kPlainTime, body);
}

}  // namespace rsjoin

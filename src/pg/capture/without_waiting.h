// Runs a writer's steps that may take a heavyweight lock, which are reading a catalog and fetching
// a TOASTed value. The write itself may not need that lock, so it must neither wait nor fail for
// it.
#pragma once

#include "pg/support/subxact.h"

namespace rsjoin {

// Runs `body` in a subtransaction. Returns false if it raised an error or found a lock taken.
//
// PostgreSQL takes these locks deep inside its caches, with no conditional variant, so this sets
// the shortest lock timeout. The timer is only started once a lock has turned out to be taken.
template <class Body>
bool try_without_waiting(Body body) {
  const auto run = [&] {
    const int users_timeout = std::exchange(LockTimeout, 1);
    PG_TRY();
    {
      body();
      // A timeout that fired just as its lock was granted must not cancel the user's statement.
      CHECK_FOR_INTERRUPTS();
    }
    PG_FINALLY();
    { LockTimeout = users_timeout; }
    PG_END_TRY();
  };
  return try_in_subxact(run) == nullptr;
}

}  // namespace rsjoin

// Whether the current user can use a sample just now, found out without waiting for anything.
#pragma once

#include "pg/definition/definition.h"
#include "pg/statement/refusal.h"
#include "pg/support/locks.h"
#include "pg/support/subxact.h"

namespace rsjoin {

// Runs `body`, which returns a Refusal, and turns an error into one. Its subtransaction is always
// rolled back, so that the client's transaction keeps no lock that its statement would not have
// taken.
template <class Body>
Refusal try_aside(Body body) {
  Refusal refusal{};
  const ErrorData* error = try_in_subxact(
      [&] {
        // Known locks are taken by lock_if_free. This is for those that a user's function may take.
        wait_only_briefly();
        refusal = body();
        CHECK_FOR_INTERRUPTS();  // the timeout may have come with the lock
      },
      OnSuccess::kRollBack);
  return error != nullptr ? Refusal{Refusal::kError, error->message} : refusal;
}

Refusal lock_if_free(Oid relation);

// The sample's view must be locked. Also locks the tables whose whole rows the sample selects.
Refusal check_usable(const Definition& sample);

}  // namespace rsjoin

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
// The same for all tables of a plan, which may be null. The plan cache locks only those of the
// exact plan, which may have pruned more partitions.
Refusal lock_if_free(const Node* plan);

// Whether the user may read all of each table of a statement. If not, a view or a policy may hide
// the keys of its groups and the values that an error quotes, so no reason must show those.
bool may_show_values(const EState& statement);
// The refusal, without its message if that is an error's and may not be shown.
Refusal discreet(Refusal refusal, const EState& statement);

// The sample's view must be locked. Also locks the tables whose whole rows the sample selects.
Refusal check_usable(const Definition& sample);

}  // namespace rsjoin

// Runs code in a subtransaction, so that its error does not end the caller's transaction.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

enum class OnSuccess : uint8_t { kKeep, kRollBack };

ErrorData* try_in_subxact(void (*body)(void*), void* argument, OnSuccess outcome);

// Runs `body` in a subtransaction, and returns its error or null. A cancel is raised as usual.
// Rolling back after success releases the locks that it took.
template <class Body>
ErrorData* try_in_subxact(Body body, OnSuccess outcome = OnSuccess::kKeep) {
  return try_in_subxact([](void* body) { (*static_cast<Body*>(body))(); }, &body, outcome);
}

// For attempts at pre-commit. A subtransaction cannot be rolled back into a transaction that is
// ending, so this puts another between them, and keeps cancels out of it.
template <class Body>
void at_pre_commit(Body body) {
  HOLD_INTERRUPTS();
  try_in_subxact(body);
  RESUME_INTERRUPTS();
}

}  // namespace rsjoin

// Ways to run code so that it cannot hurt the caller, or others.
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

struct SavedUser {
  Oid user;
  int security_context;
  int settings_level;
};

// The values of the settings that say how a time is read and printed.
constexpr std::array<const char*, 3> kTimeSettingNames = {"TimeZone", "DateStyle", "IntervalStyle"};
using TimeSettings = std::array<const char*, kTimeSettingNames.size()>;
constexpr TimeSettings kPlainTime = {"GMT", "ISO, MDY", "postgres"};

SavedUser enter_sandbox(Oid owner, const TimeSettings& time);
void leave_sandbox(SavedUser previous);

// Runs `body` as `owner`, in a restricted operation whose settings do not depend on the session.
template <class Body>
void in_sandbox(Oid owner, const TimeSettings& time, Body body) {
  const SavedUser previous = enter_sandbox(owner, time);
  body();
  leave_sandbox(previous);
}

// Until the current subtransaction is rolled back, a lock wait fails long before anyone would check
// for a deadlock.
void wait_only_briefly();

// Locks relations without making a writer a deadlock's victim. It waits for one relation while it
// holds none, and lets go of all if another is not free at once or, in later rounds, if waiting for
// that one closes a cycle. Those that are also in `exclusive` get AccessExclusiveLock instead.
void lock_all(const List* relations, LOCKMODE mode, const List* exclusive = NIL);
void unlock_all(const List* relations, LOCKMODE mode);
// Whether this process has locked the relation in just this mode.
bool holds_lock(Oid relation, LOCKMODE mode);

}  // namespace rsjoin

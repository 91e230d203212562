// Runs a user's code as another role, under settings that do not depend on the session.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// Sets a parameter until the current subtransaction is rolled back, or the sandbox is left.
void set_for_now(const char* name, const char* value);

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

}  // namespace rsjoin

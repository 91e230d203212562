#include "pg/support/sandbox.h"

namespace rsjoin {

void set_for_now(const char* name, const char* value) {
  set_config_option(name, value, PGC_SUSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

SavedUser enter_sandbox(Oid owner, const TimeSettings& time) {
  SavedUser previous{};
  GetUserIdAndSecContext(&previous.user, &previous.security_context);
  SetUserIdAndSecContext(owner, previous.security_context | SECURITY_RESTRICTED_OPERATION);
  previous.settings_level = NewGUCNestLevel();
  set_for_now("search_path", "pg_catalog, pg_temp");
  // Some output functions follow these, though they are marked immutable or called from such.
  set_for_now("bytea_output", "hex");
  set_for_now("extra_float_digits", "1");
  set_for_now("xmlbinary", "base64");
  set_for_now("cpu_operator_cost", "0.0025");  // which orders the conditions
  for (size_t i = 0; i < time.size(); i++) set_for_now(kTimeSettingNames[i], time[i]);
  return previous;
}

void leave_sandbox(SavedUser previous) {
  AtEOXact_GUC(false, previous.settings_level);
  SetUserIdAndSecContext(previous.user, previous.security_context);
}

}  // namespace rsjoin

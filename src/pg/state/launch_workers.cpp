#include "pg/state/launch_workers.h"

extern "C" {
#include "pgstat.h"
#include "storage/latch.h"
}

namespace rsjoin {
namespace {

bool start(const char* role, Oid view, BackgroundWorkerHandle** handle) {
  BackgroundWorker worker{};
  snprintf(worker.bgw_type, BGW_MAXLEN, "rsjoin %s", role);
  strlcpy(worker.bgw_name, worker.bgw_type, BGW_MAXLEN);
  strlcpy(worker.bgw_library_name, "$libdir/rsjoin", BGW_MAXLEN);
  snprintf(worker.bgw_function_name, BGW_MAXLEN, "rsjoin_%s_main", role);
  worker.bgw_flags = BGWORKER_SHMEM_ACCESS |
                     (strcmp(role, "janitor") == 0 ? 0 : BGWORKER_BACKEND_DATABASE_CONNECTION);
  worker.bgw_start_time = BgWorkerStart_ConsistentState;
  worker.bgw_restart_time = BGW_NEVER_RESTART;
  worker.bgw_main_arg = ObjectIdGetDatum(MyDatabaseId);
  memcpy(worker.bgw_extra, &view, sizeof view);
  worker.bgw_notify_pid = handle != nullptr ? MyProcPid : 0;
  return RegisterDynamicBackgroundWorker(&worker, handle);
}

}  // namespace

void nap(int milliseconds) {
  WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
            PG_WAIT_EXTENSION);
  ResetLatch(MyLatch);
  CHECK_FOR_INTERRUPTS();
}

bool claim_applier(const SampleEntry& entry, TimestampTz now) {
  Assert(LWLockHeldByMe(&shared_header->lock));
  if (entry.applier_until >= now) return false;
  for_each_entry([&](SampleEntry& other) {
    if (other.database == MyDatabaseId)
      other.applier_until = TimestampTzPlusMilliseconds(now, kLeaseMs);
  });
  return true;
}

void start_applier() { start("applier", InvalidOid, nullptr); }

// The janitor keeps its worker slot for long, so a server that has only a few does without it.
void start_janitor() {
  constexpr int kFewSlots = 3;
  bool is_needed = false;
  under_area_lock([&] {
    is_needed = max_worker_processes > kFewSlots && registry->janitor_until < GetCurrentTimestamp();
    if (is_needed) registry->janitor_until = in_ms(10 * kPatrolMs);
  });
  if (is_needed && !start("janitor", InvalidOid, nullptr))
    under_area_lock([] { registry->janitor_until = 0; });
}

BackgroundWorkerHandle* start_builder(Oid view) {
  BackgroundWorkerHandle* handle = nullptr;
  return start("builder", view, &handle) ? handle : nullptr;
}

BackgroundWorkerHandle* start_merger(Oid view) {
  BackgroundWorkerHandle* handle = nullptr;
  return start("merger", view, &handle) ? handle : nullptr;
}

}  // namespace rsjoin

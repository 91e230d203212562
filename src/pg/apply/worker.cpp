#include "pg/apply/worker.h"

#include "pg/apply/applier.h"
#include "pg/shared/queue.h"
#include "pg/shared/sweep.h"

extern "C" {
#include "pgstat.h"
#include "postmaster/interrupt.h"
#include "storage/latch.h"
#include "tcop/tcopprot.h"

PGDLLEXPORT void rsjoin_applier_main(Datum database);
PGDLLEXPORT void rsjoin_builder_main(Datum database);
PGDLLEXPORT void rsjoin_janitor_main(Datum unused);
}

namespace rsjoin {
namespace {

constexpr int kNapMs = 10;  // writers do not wake the applier: that would cost each commit a signal
constexpr int kSliceMs = 200;  // for one sample, while others wait
constexpr int kIdleMs = 1000;  // DROP DATABASE waits five seconds for the applier to leave
constexpr int kLeaseMs = 1000;
constexpr int kPatrolMs = 1000;

TimestampTz in_ms(int milliseconds) {
  return TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds);
}

bool start(const char* role, Oid view, BackgroundWorkerHandle** handle) {
  BackgroundWorker worker{};
  snprintf(worker.bgw_type, BGW_MAXLEN, "rsjoin %s", role);
  strlcpy(worker.bgw_name, worker.bgw_type, BGW_MAXLEN);
  strlcpy(worker.bgw_library_name, "$libdir/rsjoin", BGW_MAXLEN);
  snprintf(worker.bgw_function_name, BGW_MAXLEN, "rsjoin_%s_main", role);
  worker.bgw_flags = BGWORKER_SHMEM_ACCESS |
                     (strcmp(role, "janitor") == 0 ? 0 : BGWORKER_BACKEND_DATABASE_CONNECTION);
  worker.bgw_start_time = BgWorkerStart_RecoveryFinished;
  worker.bgw_restart_time = BGW_NEVER_RESTART;
  worker.bgw_main_arg = ObjectIdGetDatum(MyDatabaseId);
  memcpy(worker.bgw_extra, &view, sizeof view);
  worker.bgw_notify_pid = handle != nullptr ? MyProcPid : 0;
  return RegisterDynamicBackgroundWorker(&worker, handle);
}

void handle_signals() {
  pqsignal(SIGHUP, SignalHandlerForConfigReload);
  pqsignal(SIGTERM, die);
  BackgroundWorkerUnblockSignals();
}

void connect(Oid database) {
  handle_signals();
  BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, BGWORKER_BYPASS_ALLOWCONN);
  // Whatever the database's sessions default to.
  SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET, PGC_S_OVERRIDE);
  SetConfigOption("lock_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
  if (GetConfigOption("transaction_timeout", true, false) != nullptr)
    SetConfigOption("transaction_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
}

void nap(int milliseconds) {
  WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
            PG_WAIT_EXTENSION);
  ResetLatch(MyLatch);
  CHECK_FOR_INTERRUPTS();
  if (ConfigReloadPending == 0) return;
  ConfigReloadPending = 0;
  ProcessConfigFile(PGC_SIGHUP);
}

template <class Body>
void in_transaction(Body body) {
  SetCurrentStatementStartTimestamp();
  StartTransactionCommand();
  PushActiveSnapshot(GetTransactionSnapshot());
  body();
  PopActiveSnapshot();
  CommitTransactionCommand();
  pgstat_report_activity(STATE_IDLE, nullptr);
}

void report(const char* activity, Oid view) {
  pgstat_report_activity(STATE_RUNNING, psprintf("%s sample %s", activity, name_of(view)));
}

struct Survey {
  List* due;       // samples to attend to now
  bool is_active;  // more may come
};

// Also tells writers whether an applier is there. Under the registry lock, a writer either is seen
// here or sees that it must start another.
Survey survey(bool may_leave) {
  Survey result{};
  const TimestampTz now = GetCurrentTimestamp();
  with_registry([&] {
    for_each_entry([&](const Entry& entry) {
      if (entry.database != MyDatabaseId) return;
      const bool is_built = entry.status.state == State::kReady;
      const bool is_behind =
          is_built && (entry.batch != Batch::kSettled || entry.status.doubts != doubt_count(entry));
      result.is_active |= is_behind || !TimestampDifferenceExceeds(entry.written_at, now, kIdleMs);
      // A reader that keeps coming back applies the changes itself, with its caches warm.
      if ((is_behind || entry.queued_bytes != 0) &&
          TimestampDifferenceExceeds(entry.read_at, now, 5 * kNapMs))
        result.due = lappend_oid(result.due, entry.view);
    });
    for_each_entry([&](Entry& entry) {
      if (entry.database == MyDatabaseId)
        entry.applier_until =
            may_leave && !result.is_active ? 0 : TimestampTzPlusMilliseconds(now, kLeaseMs);
    });
  });
  return result;
}

// Returns when there have been no writes for a while.
void apply_while_active() {
  TimestampTz sweep_at = in_ms(kPatrolMs);
  for (bool is_active = true; is_active;) {
    nap(kNapMs);
    const Survey found = survey(false);
    for (const Oid view : each<Oid>(found.due)) {
      in_transaction([&] {
        Applier applier;
        if (!applier.lock(view, false)) return;
        report("applying changes to", view);
        applier.catch_up(in_ms(kSliceMs));
        applier.unlock();
      });
    }
    list_free(found.due);
    is_active = found.is_active;
    // A DROP leaves an entry alone that is in use just then.
    if (is_active && GetCurrentTimestamp() < sweep_at) continue;
    in_transaction(sweep_samples);
    sweep_at = in_ms(kPatrolMs);
  }
}

}  // namespace

void start_applier() { start("applier", InvalidOid, nullptr); }

// It keeps its slot, so it does not take one of the last few.
void start_janitor() {
  constexpr int kFewSlots = 3;
  bool is_needed = false;
  with_registry([&] {
    is_needed = max_worker_processes > kFewSlots && anchor->janitor_until < GetCurrentTimestamp();
    if (is_needed) anchor->janitor_until = in_ms(10 * kPatrolMs);
  });
  if (is_needed && !start("janitor", InvalidOid, nullptr))
    with_registry([] { anchor->janitor_until = 0; });
}

BackgroundWorkerHandle* start_builder(Oid view) {
  BackgroundWorkerHandle* handle = nullptr;
  return start("builder", view, &handle) ? handle : nullptr;
}

}  // namespace rsjoin

void rsjoin_applier_main(Datum database) {
  using namespace rsjoin;
  connect(DatumGetObjectId(database));
  in_transaction([] { attach_registry(); });
  // Outside a transaction, an exit would leave the applier's lock behind.
  before_shmem_exit([](int /*code*/, Datum /*unused*/) { LockReleaseSession(DEFAULT_LOCKMETHOD); },
                    0);
  for (bool is_active = true; is_active && lock_apply(InvalidOid, false);) {
    apply_while_active();
    dsa_trim(area);
    unlock_apply(InvalidOid);
    is_active = survey(true).is_active;
  }
  wake_idle_processes();
}

void rsjoin_builder_main(Datum database) {
  using namespace rsjoin;
  Oid view = InvalidOid;
  memcpy(&view, MyBgworkerEntry->bgw_extra, sizeof view);
  connect(DatumGetObjectId(database));
  in_transaction([&] {
    report("building", view);
    Applier applier;
    applier.lock(view, true);
    if (applier.entry().sampler == 0) applier.load();
    applier.catch_up();
    applier.unlock();
    // A DROP that came meanwhile has left the entry to us.
    AcceptInvalidationMessages();
    if (!is_sample(view)) sweep_samples();
  });
}

void rsjoin_janitor_main(Datum /*unused*/) {
  using namespace rsjoin;
  handle_signals();
  attach_registry();
  for (bool is_needed = true; is_needed;) {
    nap(kPatrolMs);
    sweep_databases();
    with_registry([&] {
      is_needed = pg_atomic_read_u32(&anchor->segments) != 0;
      anchor->janitor_until = is_needed ? in_ms(10 * kPatrolMs) : 0;
    });
  }
}

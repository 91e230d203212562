// The main loops of the background workers that state/launch_workers.h describes.

#include "pg/lifecycle/build_outliers.h"
#include "pg/lifecycle/maintainer.h"
#include "pg/settings.h"
#include "pg/standby/shared_image.h"
#include "pg/state/cleanup.h"
#include "pg/state/launch_workers.h"

extern "C" {
#include "pgstat.h"
#include "postmaster/interrupt.h"
#include "tcop/tcopprot.h"

PGDLLEXPORT void rsjoin_applier_main(Datum database);
PGDLLEXPORT void rsjoin_builder_main(Datum database);
PGDLLEXPORT void rsjoin_merger_main(Datum database);
PGDLLEXPORT void rsjoin_janitor_main(Datum unused);
}

namespace rsjoin {
namespace {

constexpr int kNapMs = 10;  // writers do not wake the applier: that would cost each commit a signal
constexpr int kSliceMs = 200;  // for one sample, while others wait
constexpr int kIdleMs = 1000;  // DROP DATABASE waits five seconds for the applier to leave

void handle_signals() {
  pqsignal(SIGHUP, SignalHandlerForConfigReload);
  pqsignal(SIGTERM, die);
  BackgroundWorkerUnblockSignals();
  // The apply lock may be held at session level, which an exit outside a transaction would not
  // release.
  before_shmem_exit([](int /*code*/, Datum /*unused*/) { LockReleaseSession(DEFAULT_LOCKMETHOD); },
                    0);
}

void connect(Oid database) {
  handle_signals();
  BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, BGWORKER_BYPASS_ALLOWCONN);
  // A worker's transactions must not follow the defaults that the database has for its sessions.
  SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET, PGC_S_OVERRIDE);
  SetConfigOption("lock_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
  if (GetConfigOption("transaction_timeout", true, false) != nullptr)
    SetConfigOption("transaction_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
}

Oid own_view() {
  Oid view = InvalidOid;
  memcpy(&view, MyBgworkerEntry->bgw_extra, sizeof view);
  return view;
}

void nap_and_reload(int milliseconds) {
  nap(milliseconds);
  if (ConfigReloadPending == 0) return;
  ConfigReloadPending = 0;
  ProcessConfigFile(PGC_SIGHUP);
}

// A snapshot holds back VACUUM everywhere, and CREATE INDEX CONCURRENTLY waits for its transaction
// to end. So a worker has one only for a scan, or for a slice of work whose conditions may need it.
template <class Body>
void in_transaction(const char* activity, Oid view, Body body) {
  SetCurrentStatementStartTimestamp();
  StartTransactionCommand();
  if (activity != nullptr)
    pgstat_report_activity(STATE_RUNNING, psprintf("%s sample %s", activity, name_of(view)));
  InvalidateCatalogSnapshot();
  body();
  CommitTransactionCommand();
}

// Does what the sample needs for a slice of time. Returns whether there is more to do.
bool maintain(Maintainer& maintainer, Requester::Role role) {
  const NextStep step = next_step(maintainer.state(), {role, 0, 0, false, false});
  if (step == NextStep::kBuild) {
    maintainer.start_build();
    return true;
  }
  if (step == NextStep::kLeave) {
    maintainer.empty_queue();
    return false;
  }
  PushActiveSnapshot(GetTransactionSnapshot());
  const bool is_ready = maintainer.catch_up({in_ms(kSliceMs), Deadline::kSoft});
  PopActiveSnapshot();
  return !is_ready;
}

// A batch has a cost of its own, so a stream of small commits is left to gather. A lone write is
// not: while it is queued, a thin sample's readers would have to wait for any DDL that follows it.
bool has_batch(const SampleEntry& entry, TimestampTz now) {
  constexpr int kGatherMs = 100;
  const bool is_gathering = !TimestampDifferenceExceeds(entry.due_at, now, kGatherMs);
  return entry.queue.bytes > (is_gathering ? queue_limit() / 256 : 0);
}

struct PendingWork {
  List* due;       // the samples that have work waiting
  bool is_active;  // more may come
};

// Also renews the applier's lease, or ends it if `may_leave` and there is nothing to do. Both
// happen under the area lock, so a writer is either seen here or sees that it must start another
// applier.
PendingWork find_pending_work(bool may_leave) {
  PendingWork result{};
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    for_each_entry([&](SampleEntry& entry) {
      if (entry.database != MyDatabaseId) return;
      const SampleState& state = entry.state;
      const bool is_behind =
          state.is_built() && (state.phase != Phase::kReady || entry.is_image_wanted ||
                               state.invalidations != entry.queue.invalidation_count());
      result.is_active |= is_behind || !TimestampDifferenceExceeds(entry.written_at, now, kIdleMs);
      // A reader that keeps coming back applies the changes itself, with its caches warm.
      if ((is_behind || has_batch(entry, now)) &&
          TimestampDifferenceExceeds(entry.read_at, now, 5 * kNapMs)) {
        entry.due_at = now;
        result.due = lappend_oid(result.due, entry.view);
      }
    });
    for_each_entry([&](SampleEntry& entry) {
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
    nap_and_reload(kNapMs);
    const PendingWork found = find_pending_work(false);
    for (const Oid view : each<Oid>(found.due)) {
      in_transaction("applying changes to", view, [&] {
        Maintainer maintainer;
        if (!maintainer.lock(view, false)) return;
        maintain(maintainer, Requester::kApplier);
        maintainer.unlock();
      });
      pgstat_report_activity(STATE_IDLE, nullptr);
    }
    list_free(found.due);
    is_active = found.is_active;
    // A DROP cannot remove an entry that is in use at that moment, so the applier looks for those.
    if (is_active && GetCurrentTimestamp() < sweep_at) continue;
    in_transaction(nullptr, InvalidOid, remove_dropped_samples);
    sweep_at = in_ms(kPatrolMs);
  }
}

}  // namespace

}  // namespace rsjoin

void rsjoin_applier_main(Datum database) {
  using namespace rsjoin;
  connect(DatumGetObjectId(database));
  attach_registry();
  for (bool is_active = true; is_active && lock_apply(InvalidOid, false, LockDuration::kSession);) {
    apply_while_active();
    dsa_trim(area);
    unlock_apply(InvalidOid, LockDuration::kSession);
    is_active = find_pending_work(true).is_active;
  }
  wake_idle_processes();
}

void rsjoin_builder_main(Datum database) {
  using namespace rsjoin;
  const Oid view = own_view();
  connect(DatumGetObjectId(database));
  if (RecoveryInProgress())
    return in_transaction("building", view, [&] { rebuild_to_share(view); });
  // It keeps the lock between its slices. A reader that took over could be cancelled in a step that
  // cannot be resumed, and so would never let the build end.
  Maintainer maintainer;
  in_transaction("building", view, [&] { maintainer.lock(view, true, LockDuration::kSession); });
  for (bool has_work = true; has_work;)
    in_transaction("building", view, [&] {
      has_work = maintain(maintainer, Requester::kBuilder) && maintainer.state().is_building();
    });
  in_transaction("finding the outliers of", view, [&] {
    maintainer.unlock();
    build_wanted_outliers(view);
  });
  in_transaction(nullptr, view, [&] {
    // A DROP that came meanwhile has left the entry to us.
    AcceptInvalidationMessages();
    if (!is_sample(view)) remove_dropped_samples();
  });
}

void rsjoin_merger_main(Datum database) {
  using namespace rsjoin;
  connect(DatumGetObjectId(database));
  in_transaction("merging", own_view(), [] { rebuild_to_share(own_view()); });
}

void rsjoin_janitor_main(Datum /*unused*/) {
  using namespace rsjoin;
  handle_signals();
  attach_registry();
  for (bool is_needed = true; is_needed;) {
    nap_and_reload(kPatrolMs);
    remove_dropped_databases();
    evict_images(images_must_yield() ? Evict::kAll : Evict::kUnwanted);
    unmap_freed_memory();
    under_area_lock([&] {
      is_needed = pg_atomic_read_u32(&shared_header->segments) != 0;
      registry->janitor_until = is_needed ? in_ms(10 * kPatrolMs) : 0;
    });
  }
}

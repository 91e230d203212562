#include "pg/lifecycle/build_outliers.h"

#include "pg/lifecycle/maintainer.h"
#include "pg/state/launch_workers.h"
#include "pg/support/active_snapshot.h"
#include "pg/support/subxact.h"

namespace rsjoin {
namespace {

// The scanner holds no lock that would keep the entry in place.
template <class Change>
void with_outlier_state(Oid view, Change change) {
  under_area_lock([&] {
    if (SampleEntry* entry = find_entry(view)) change(entry->outliers);
  });
}

void stop_scanning(Oid view) {
  with_outlier_state(view, [](OutlierState& state) {
    state.has_scanner = false;
    state.requested_at = 0;
  });
}

void abandon_scanning(int /*code*/, Datum view) {
  LWLockReleaseAll();
  stop_scanning(DatumGetObjectId(view));
}

// Scans the tables, and merges what it finds into the shared outliers. Returns the relation whose
// lock has cut that short, if any.
Oid scan_and_merge(Oid view, uint32 wanted, bool lowers_cuts, bool yields) {
  Maintainer maintainer;
  OutlierScan scan{};
  maintainer.lock(view, true);
  if (maintainer.state().has_index())
    with_active_snapshot([&] { scan = maintainer.begin_outlier_scan(wanted, lowers_cuts); });
  maintainer.unlock();
  if (scan.sources == 0) return maintainer.blocked_on();

  const TimestampTz began = GetCurrentTimestamp();
  SamplerHandle core{};
  OutlierIndex scanned{};
  open_allocator(core.allocator, CurrentMemoryContext);
  scan.yields = yields;
  scan.report = report_outlier_scan;
  const ErrorData* error = try_in_subxact([&] { scan.run(core, scanned); });
  UnregisterSnapshot(scan.snapshot);
  if (error != nullptr) {
    const TimestampTz now = GetCurrentTimestamp();
    if (!OidIsValid(core.blocked_on))
      with_outlier_state(view,
                         [&](OutlierState& state) { state.fail(error->message, began, now); });
    return core.blocked_on;
  }

  InvalidateCatalogSnapshot();
  maintainer.lock(view, true);
  maintainer.end_outlier_scan(scan, scanned, began);
  // New cuts mean a new image, which would take the next statement too long to write.
  with_active_snapshot([&] {
    if (!maintainer.state().has_index() || !maintainer.catch_up()) return;
    Image* image = maintainer.hold_image();
    while_holding(image, [&] { maintainer.write_rows(*image); });
    image->release();
  });
  maintainer.unlock();
  return maintainer.blocked_on();
}

// Runs scan_and_merge for the sources that are due, unless another process is scanning.
Oid build_outliers(Oid view, bool yields) {
  const TimestampTz now = GetCurrentTimestamp();
  uint32 wanted = 0;
  bool lowers_cuts = false;
  with_outlier_state(view, [&](OutlierState& state) {
    if (state.has_scanner || (wanted = state.due(now)) == 0) return;
    lowers_cuts = std::exchange(state.wants_lower_cuts, false);
    state.has_scanner = true;
    state.progress = 0;
  });
  if (wanted == 0) return InvalidOid;
  volatile Oid blocked_on = InvalidOid;
  PG_ENSURE_ERROR_CLEANUP(abandon_scanning, ObjectIdGetDatum(view));
  in_scratch_context([&] { blocked_on = scan_and_merge(view, wanted, lowers_cuts, yields); });
  PG_END_ENSURE_ERROR_CLEANUP(abandon_scanning, ObjectIdGetDatum(view));
  stop_scanning(view);
  return blocked_on;
}

// The scanner may be waiting for the apply lock, and its holder for this transaction. So this asks
// for that lock too, where the deadlock detector sees it.
void await_scanner(Oid view, BackgroundWorkerHandle* builder) {
  for (;; nap(2)) {
    pid_t pid = 0;
    bool is_busy = builder != nullptr && GetBackgroundWorkerPid(builder, &pid) != BGWH_STOPPED;
    with_outlier_state(view, [&](const OutlierState& state) { is_busy |= state.has_scanner; });
    if (!is_busy) return;
    lock_apply(view, true);
    unlock_apply(view);
  }
}

}  // namespace

void request_outliers(Oid view, uint32 sources, OutlierNeed need) {
  attach_registry();
  const TimestampTz now = GetCurrentTimestamp();
  const bool has_index = !RecoveryInProgress() && !definition_of(view).is_sharded();
  bool needs_builder = false;
  under_area_lock([&] {
    OutlierState& state = find_or_add_entry(view).outliers;
    state.want(sources, now);
    state.wants_lower_cuts |= need == OutlierNeed::kLowerCuts && state.can_lower_cuts;
    needs_builder = (need == OutlierNeed::kMissing || state.wants_lower_cuts) &&
                    !state.has_scanner && state.due(now) != 0 && has_index &&
                    TimestampDifferenceExceeds(state.requested_at, now, kLeaseMs);
    if (needs_builder) state.requested_at = now;
  });
  if (needs_builder) start_builder(view);
}

void build_wanted_outliers(Oid view) { build_outliers(view, true); }

bool can_lower_cuts(Oid view) {
  bool can_lower_cuts = false;
  with_outlier_state(view,
                     [&](const OutlierState& state) { can_lower_cuts = state.can_lower_cuts; });
  return can_lower_cuts;
}

// A builder comes first, since it outlives this statement's timeout.
const char* await_outliers(const Definition& definition, uint32 sources,
                           AwaitRebuild await_rebuild) {
  const Oid view = definition.view;
  request_outliers(view, sources, OutlierNeed::kInUse);
  with_outlier_state(view, [](OutlierState& state) {
    state.wants_lower_cuts = true;
    state.retry_at = 0;
    state.error.assign(nullptr);
  });
  if (await_rebuild != nullptr) {
    await_rebuild(definition);
  } else {
    await_scanner(view, start_builder(view));
    while (const Oid relation = build_outliers(view, false)) {
      LockRelationOid(relation, AccessShareLock);
      UnlockRelationOid(relation, AccessShareLock);
    }
  }
  FixedText error{};
  with_outlier_state(view, [&](const OutlierState& state) { error = state.error; });
  return error[0] != '\0' ? pstrdup(error.data()) : nullptr;
}

}  // namespace rsjoin

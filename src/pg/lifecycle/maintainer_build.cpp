// The first half of a build, which reads the tables.
#include "pg/engine/table_locks.h"
#include "pg/lifecycle/maintainer.h"
#include "pg/lifecycle/with_engine.h"
#include "pg/outliers/outlier_engine.h"
#include "pg/state/cleanup.h"
#include "pg/state/launch_workers.h"
#include "pg/support/subxact.h"
#include "pg/thin/thin_engine.h"

namespace rsjoin {
namespace {

// A scan cannot be resumed, so one that is cancelled or terminated frees its memory at once.
void abandon_scan(int /*code*/, Datum maintainer) {
  LWLockReleaseAll();
  reinterpret_cast<Maintainer*>(DatumGetPointer(maintainer))->discard();
}

}  // namespace

// The order matters. The locks come first, since TRUNCATE does not honour an older snapshot. Then
// the invalidations are counted, and then comes the snapshot, so that each invalidating transaction
// is either seen by it or watched. The queue keeps just the changes that the snapshot does not see.
void Maintainer::scan() {
  remove_dropped_databases();
  TableLocks locks(entry_->view, core_, InnerViews::kIgnore);
  locks.read([&] {
    Assert(holds_apply_lock(entry_->view) && state().phase == Phase::kScanning);
    free_arena(entry_->arena);  // what an earlier try has left
    entry_->outlier_index = {};
    entry_->table_rows = {};
    entry_->progress = 0;
    const Definition& definition = locks.acquire();
    const uint64 invalidations = watch_invalidating_xacts(entry_->queue);
    Snapshot snapshot = begin_batch();
    PushActiveSnapshot(snapshot);
    const bool is_thin = wants_thin_index(definition, core_, snapshot);
    under_area_lock([&] {
      SampleState& state = entry_->state;
      state.fingerprint = definition.fingerprint;
      state.layout = definition.layout;
      state.invalidations = invalidations;
      state.key_fingerprint = is_thin ? definition.key_join.fingerprint : 0;
      state.last_trigger = definition.last_trigger;
    });
    entry_->sample_size = definition.sample_size;
    verify(definition);
    drop_ended_chunks(entry_->queue, snapshot);
    open_core();
    with_engine(definition, core_, [&](Engine& engine) {
      OutlierEngine outliers(definition, core_, entry_->outlier_index);
      engine.read_under(snapshot);
      outliers.load_with(engine, &entry_->progress);
      definition_ = &definition;
      join_outliers(outliers, snapshot, DT_NOEND);
    });
    PopActiveSnapshot();
    UnregisterSnapshot(snapshot);
    locks.release();
  });
  entry_->sampler = core_.sampler.state;
  entry_->batch_stats = {};
  move_to(Phase::kSampling);
}

void Maintainer::start_build() {
  discard();
  const TimestampTz now = GetCurrentTimestamp();
  entry_->progress = 0;
  move_to(Phase::kScanning, [&](SampleState& state) {
    state.since = now;
    state.attempts++;
    entry_->was_overrun = false;
  });
  ErrorData* volatile error = nullptr;
  PG_ENSURE_ERROR_CLEANUP(abandon_scan, PointerGetDatum(this));
  error = try_in_subxact([&] { scan(); });
  PG_END_ENSURE_ERROR_CLEANUP(abandon_scan, PointerGetDatum(this));
  error != nullptr ? fail(*error) : start_janitor();
}

}  // namespace rsjoin

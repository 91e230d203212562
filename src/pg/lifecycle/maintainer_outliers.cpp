// The maintainer's part in a sample's outliers. An image takes them as they are when its rows are
// written, so it is retired before they change.
#include "pg/lifecycle/maintainer.h"
#include "pg/outliers/outlier_engine.h"

namespace rsjoin {

// A full index outlives its unique keys, but the outliers' partners were found by those.
void Maintainer::drop_outdated_outliers() {
  OutlierIndex& index = entry_->outlier_index;
  if (index.sampler == 0 || index.key_fingerprint == definition_->key_join.fingerprint) return;
  retire_image(false);
  index.destroy(core_.allocator);
}

// Records why the outliers were lost. The time spent on them since `began` sets the pause before
// the next scan.
void Maintainer::note_lost_outliers(const char* why, TimestampTz began) {
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] { entry_->outliers.fail(why, std::min(began, now), now); });
}

// Where a table is locked, the rest is left to a later batch.
void Maintainer::join_outliers(OutlierEngine& outliers, Snapshot snapshot, TimestampTz deadline) {
  drop_outdated_outliers();
  if (!outliers.needs_join()) return;
  retire_image(false);
  const ErrorData* error = outliers.join(snapshot, deadline);
  if (error == nullptr || OidIsValid(std::exchange(core_.blocked_on, InvalidOid)) ||
      is_readers_own(*error))
    return;
  entry_->outlier_index.destroy(core_.allocator);
  note_lost_outliers(error->message, DT_NOEND);
}

void Maintainer::publish_outliers(TimestampTz began) {
  OutlierIndex& index = entry_->outlier_index;
  const rs_outlier_stats stats = index.stats(core_.allocator);
  bool can_lower_cuts = false;
  if ((index.complete & definition_->root_source()) != 0 && state().stats.threshold < 1)
    index.run(core_.allocator,
              [&](rs_sampler core) { return rs_outliers_can_lower_cuts(core, &can_lower_cuts); });
  const EntitySummary entities = summarize_entities(*definition_, index, core_.allocator);
  if (index.failure != RS_OK)
    note_lost_outliers(describe_failure(std::exchange(index.failure, RS_OK)), began);
  under_area_lock([&] {
    entry_->outliers.ready = index.complete;
    entry_->outliers.rows = stats.outliers;
    entry_->outliers.bytes = stats.bytes;
    entry_->outliers.can_lower_cuts = can_lower_cuts || entities.wants_scan;
    entry_->outliers.entities = entities;
  });
}

OutlierScan Maintainer::begin_outlier_scan(uint32 wanted, bool lowers_cuts) {
  OutlierScan scan{};
  Snapshot snapshot = nullptr;
  const bool is_ready = catch_up({DT_NOEND, Deadline::kSoft}, &snapshot);
  OutlierIndex& index = entry_->outlier_index;
  if (is_ready && state().stats.threshold < 1) {
    drop_outdated_outliers();
    under_area_lock([&] { lowers_cuts &= entry_->outliers.can_lower_cuts; });
    scan.sources = (wanted & definition_->summable_sources & ~index.complete) |
                   (lowers_cuts ? definition_->root_source() : 0);
  }
  if (scan.sources != 0) {
    if ((scan.sources & index.complete) != 0) retire_image(false);
    OutlierEngine(*definition_, core_, index).track(scan.sources);
    auto* cuts = make<rs_column_bounds>(definition_->summable_count);
    for (const int root : bits(scan.sources & definition_->root_source()))
      index.run(core_.allocator,
                [&](rs_sampler core) { return rs_outliers_bounds(core, root, cuts); });
    scan = {definition_, scan.sources & index.tracked, snapshot, cuts, index.salt, false, nullptr};
    publish_outliers();
  }
  if (scan.sources == 0) UnregisterSnapshot(snapshot);
  return scan;
}

// Only one process scans at a time. So if the sources are still waiting for their rows, it is for
// those of this scan.
void Maintainer::end_outlier_scan(const OutlierScan& scan, const OutlierIndex& scanned,
                                  TimestampTz began) {
  OutlierIndex& index = entry_->outlier_index;
  if (!state().has_index() || (index.tracked & ~index.complete & scan.sources) != scan.sources)
    return;
  definition_ = scan.definition;
  open_core();
  retire_image(false);
  index.run(core_.allocator, [&](rs_sampler core) {
    return rs_outliers_merge(core, {nullptr, scanned.sampler});
  });
  for (int i = 0; i < definition_->entity_count && (scan.sources & definition_->root_source()) != 0;
       i++)
    index.run(core_.allocator, index.entities[i], [&](rs_sampler core) {
      return rs_entities_merge(core, {nullptr, scanned.entities[i]});
    });
  index.complete |= scan.sources & index.tracked;
  under_area_lock([&] { entry_->outliers.error.assign(nullptr); });
  publish_outliers(began);
}

}  // namespace rsjoin

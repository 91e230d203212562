// Catching up: hands the queue's committed changes to the index, and lets it work them in.
#include "pg/capture/change_buffer.h"
#include "pg/lifecycle/maintainer.h"
#include "pg/lifecycle/with_engine.h"
#include "pg/outliers/outlier_engine.h"
#include "pg/state/image_cache.h"
#include "pg/support/subxact.h"
#include "pg/thin/open_relations.h"

namespace rsjoin {

// Whether a new build should take the place of this index. Long work for a sample size that is no
// longer wanted is given up, since a smaller size is the user's remedy for it.
bool Maintainer::is_outgrown() const {
  return should_become_thin(*entry_, *definition_) ||
         (state().phase != Phase::kReady && entry_->batch_stats.microseconds > USECS_PER_SEC &&
          definition_->sample_size < entry_->sample_size);
}

// Whether the index can still be brought up to date. If not, it is thrown away.
bool Maintainer::is_current() {
  AcceptInvalidationMessages();
  definition_ = &definition_of(entry_->view);
  bool is_invalidated = false;
  bool was_overrun = false;
  under_area_lock([&] {
    is_invalidated = entry_->queue.invalidation_count() != state().invalidations;
    was_overrun = entry_->was_overrun;
  });
  // Writes have overrun the queue during the build, and would do so during another. So this is
  // reported as a failure, and not retried.
  if (is_invalidated && was_overrun && state().is_building())
    ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
            errmsg("the writes during the build do not fit under rsjoin.max_memory (%s)",
                   GetConfigOptionByName("rsjoin.max_memory", nullptr, false)),
            errdetail("They are queued until the build ends, and may take half of the limit."),
            errhint("%s", kLimitHint));
  if (!is_invalidated && state().fits(*definition_) && !is_outgrown() && !definition_->paused &&
      !OidIsValid(definition_->untriggered))
    return true;
  discard();
  return false;
}

void Maintainer::begin_change() {
  if (state().phase == Phase::kStaging) return;
  if (state().phase == Phase::kReady) retire_image(has_long_work());
  entry_->batch_stats = {0, state().stats.proposed, state().stats.accepted};
  move_to(Phase::kStaging);
}

// A predicate that accepts next to nothing can keep the core busy for years. Its proposals are a
// uniform sample of the rows to come, so they tell how long.
void Maintainer::check_build_can_end() {
  constexpr double kHour = 3600;
  constexpr double kMostPositionsForARow = 16;
  const rs_stats stats = core_.stats();
  const double seconds = static_cast<double>(entry_->batch_stats.microseconds) / USECS_PER_SEC;
  const auto proposed = static_cast<double>(stats.proposed - entry_->batch_stats.proposed_before);
  const auto accepted = static_cast<double>(stats.accepted - entry_->batch_stats.accepted_before);
  if (seconds < 1 || proposed == 0) return;
  const double missing = std::max(1.0, 1.0 + stats.sample_size - stats.sample_rows);
  const double to_see_all = seconds * stats.positions / proposed;
  const double likely = std::min(to_see_all, seconds * missing / (accepted + 0.001));
  const double at_least =
      std::min(to_see_all / kMostPositionsForARow, seconds * missing / (accepted + 3));
  const char* facts = psprintf("the predicate has accepted %.0f of %.0f rows", accepted, proposed);
  if (at_least > 24 * kHour)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("filling the sample would take days: %s", facts),
            errhint("Join the tables by an equality, or choose a smaller sample_size."));
  const char* warning =
      likely > kHour ? psprintf("filling the sample may never end: %s", facts) : "";
  under_area_lock([&] { entry_->state.failure.message.assign(warning); });
}

bool Maintainer::settle(Engine& engine, Deadline deadline) {
  if (state().phase == Phase::kReady) return true;
  if (state().phase == Phase::kStaging) move_to(Phase::kApplying);
  for (TimestampTz before = GetCurrentTimestamp(); !engine.step();) {
    const TimestampTz now = GetCurrentTimestamp();
    entry_->batch_stats.microseconds += now - std::exchange(before, now);
    if (images_must_yield()) evict_images(Evict::kAll);
    if (!is_current()) return false;
    check_build_can_end();
    if (now > deadline.time && (deadline.kind == Deadline::kHard || !engine.reads_tables()))
      return false;
  }
  const bool was_building = state().is_building();
  if ((was_building || engine.reads_tables()) && !is_current()) return false;
  const rs_stats stats = core_.stats();
  const TimestampTz now = GetCurrentTimestamp();
  move_to(Phase::kReady, [&](SampleState& state) {
    state.stats = stats;
    entry_->backlog = entry_->queue.bytes;
    if (!was_building) return;
    state.builds++;
    state.built_at = now;
  });
  return true;
}

// This and stage_new_leaves return false if the changes call for a rebuild instead.
bool Maintainer::stage_queue(Engine& engine, Snapshot snapshot) {
  ChunkCursor cursor(entry_->queue, snapshot);
  StringInfoData records;
  initStringInfo(&records);
  while (const QueueChunk* chunk = cursor.next()) {
    const XactOutcome outcome = outcome_of(*chunk);
    const bool is_usable =
        chunk->layout == state().layout ||
        (!engine.needs_moves() && chunk->layout == state().layout + kWithoutMoves);
    if (outcome == XactOutcome::kForgotten || (outcome == XactOutcome::kCommitted && !is_usable))
      return false;
    if (outcome == XactOutcome::kCommitted &&
        (engine.needs_moves() ? chunk->records.size : chunk->rows) != 0) {
      begin_change();
      resetStringInfo(&records);
      enlargeStringInfo(&records, static_cast<int>(chunk->records.size));
      chunk->records.copy_to(records.data);
      engine.stage(records.data, chunk->records.size, state().last_trigger);
    }
    cursor.remove();
  }
  return true;
}

// A partition may have had rows before it had its trigger. So its queued changes are left out, and
// a scan under the same snapshot stands for them all. For a large one, a build is the better way.
bool Maintainer::stage_new_leaves(Engine& engine) {
  const Definition& definition = engine.definition();
  constexpr BlockNumber kMostBlocks = 1024;
  if (definition.fingerprint == state().fingerprint) return true;
  const auto for_each_new = [&](auto visit) {
    for (int table = 0; table < definition.table_count; table++)
      for (const LeafTable* leaf : each<LeafTable*>(definition.tables[table].leaves))
        if (leaf->trigger > state().last_trigger) visit(table, *leaf);
  };
  OpenRelations tables(definition, core_);
  uint64 blocks = 0;
  for_each_new([&](int /*table*/, const LeafTable& leaf) {
    blocks += RelationGetNumberOfBlocks(tables.open(leaf.relation));
  });
  if (blocks != 0 && blocks <= kMostBlocks) {
    begin_change();
    entry_->is_torn = true;
    for_each_new([&](int table, const LeafTable& leaf) { engine.stage_leaf(table, leaf); });
  }
  tables.close();
  entry_->is_torn = false;
  if (blocks > kMostBlocks) return false;
  under_area_lock([&] {
    entry_->state.fingerprint = definition.fingerprint;
    entry_->state.last_trigger = definition.last_trigger;
  });
  return true;
}

bool Maintainer::stage(Engine& engine, Snapshot snapshot) {
  engine.read_under(snapshot);
  // A thin index takes up work that was cut short together with all that has come since.
  if (state().phase == Phase::kApplying) {
    begin_change();
    engine.stage(nullptr, 0);
  }
  if (!stage_queue(engine, snapshot) || !stage_new_leaves(engine)) {
    discard();
    return false;
  }
  // Checked again now, since whatever the snapshot saw as committed has by now raised its
  // invalidation and announced its DDL. So a TRUNCATE takes effect together with its transaction's
  // rows.
  if (!is_current()) return false;
  if (entry_->sample_size != definition_->sample_size) {
    begin_change();
    core_.run([&] { return rs_resize(core_.sampler, definition_->sample_size); });
    entry_->sample_size = definition_->sample_size;
    entry_->outlier_index.run_on_all(
        core_.allocator, [&](rs_sampler core) { return rs_resize(core, entry_->sample_size); });
  }
  return true;
}

// A thin index reads the tables as it works, and needs them as they were for the batch. So it keeps
// the snapshot until it has settled.
bool Maintainer::apply(Engine& engine, Deadline deadline, Snapshot* kept, ResourceOwner keeper) {
  OutlierEngine outliers(engine.definition(), core_, entry_->outlier_index);
  if (entry_->outlier_index.sampler != 0) engine.tell(outliers);
  const bool has_closed_batch = state().phase == Phase::kSampling ||
                                (state().phase == Phase::kApplying && !engine.reads_tables());
  if (has_closed_batch && !settle(engine, deadline)) return false;
  Snapshot snapshot = begin_batch();
  const bool is_staged =
      stage(engine, snapshot) && (!engine.reads_tables() || settle(engine, deadline));
  if (is_staged) join_outliers(outliers, snapshot, deadline.time);
  if (kept != nullptr)
    UnregisterSnapshotFromOwner(std::exchange(*kept, RegisterSnapshotOnOwner(snapshot, keeper)),
                                keeper);
  UnregisterSnapshot(snapshot);
  return is_staged && settle(engine, deadline);
}

// A batch whose transactions added partitions takes a second round, for their rows. So does one
// during which the sample was resized, since a worker has no lock on the view.
bool Maintainer::catch_up(Deadline deadline, Snapshot* kept) {
  Assert(has_lock() && state().has_index() && ActiveSnapshotSet());
  bool is_ready = false;
  ResourceOwner caller = CurrentResourceOwner;
  const auto run = [&] {
    for (bool is_behind = is_current(); is_behind;
         is_behind = is_ready && (definition_->fingerprint != state().fingerprint ||
                                  definition_->sample_size != entry_->sample_size)) {
      verify(*definition_);
      open_core();
      drop_outdated_outliers();
      with_engine(*definition_, core_,
                  [&](Engine& engine) { is_ready = apply(engine, deadline, kept, caller); });
    }
  };
  core_.blocked_on = InvalidOid;
  if (ErrorData* error = try_in_subxact(run)) {
    is_ready = false;
    fail(*error);
  }
  if (is_ready) publish_outliers();
  if (is_ready) note_current();
  if (!state().has_index()) empty_queue();
  return is_ready;
}

}  // namespace rsjoin

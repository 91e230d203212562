#include "pg/lifecycle/maintainer.h"

#include "pg/capture/change_buffer.h"
#include "pg/lifecycle/with_engine.h"
#include "pg/settings.h"
#include "pg/state/cleanup.h"
#include "pg/state/image_cache.h"
#include "pg/state/launch_workers.h"
#include "pg/support/subxact.h"
#include "pg/thin/open_relations.h"
#include "pg/thin/thin_engine.h"

extern "C" {
#include "mb/pg_wchar.h"
#include "storage/bufmgr.h"
}

namespace rsjoin {
namespace {

template <size_t kSize>
void keep_text(std::array<char, kSize>& kept, const char* text) {
  const int length =
      text == nullptr ? 0 : pg_mbcliplen(text, static_cast<int>(strlen(text)), kSize - 1);
  std::copy_n(text, length, kept.data());
  kept[length] = '\0';
}

const char* hint_for(const ErrorData& error) {
  if (error.sqlerrcode == ERRCODE_UNDEFINED_FUNCTION ||
      error.sqlerrcode == ERRCODE_UNDEFINED_OBJECT || error.sqlerrcode == ERRCODE_UNDEFINED_TABLE)
    return "Conditions run with search_path set to pg_catalog. Qualify the names in the function, "
           "or use ALTER FUNCTION ... SET search_path.";
  return error.hint != nullptr
             ? error.hint
             : "Correct the cause. The next read or rsjoin_refresh builds the sample again.";
}

// Whether another process would probably not have met this error: it comes of the reader's
// transaction, its timeouts, or the depth from which it called.
bool is_readers_own(const ErrorData& error) {
  const int category = ERRCODE_TO_CATEGORY(error.sqlerrcode);
  return MyBackendType != B_BG_WORKER &&
         (category == ERRCODE_INVALID_TRANSACTION_STATE ||
          category == ERRCODE_TRANSACTION_ROLLBACK || category == ERRCODE_OPERATOR_INTERVENTION ||
          error.sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE ||
          error.sqlerrcode == ERRCODE_STATEMENT_TOO_COMPLEX);
}

// A scan cannot be resumed, so one that is cancelled or terminated frees its memory at once.
void abandon_scan(int /*code*/, Datum maintainer) {
  LWLockReleaseAll();
  reinterpret_cast<Maintainer*>(DatumGetPointer(maintainer))->discard();
}

}  // namespace

template <class Change>
void Maintainer::move_to(Phase next, Change change) {
  under_area_lock([&] {
    entry_->state.move_to(next);
    change(entry_->state);
  });
}

void Maintainer::move_to(Phase next) {
  move_to(next, [](SampleState& /*life*/) {});
}

// Whether the last maintainer was stopped where nobody can take over.
bool Maintainer::is_beyond_repair() const {
  return entry_->in_core || entry_->is_torn || state().phase == Phase::kScanning;
}

bool Maintainer::lock(Oid view, bool wait, LockScope scope) {
  if (holds_apply_lock(view))
    ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("a condition of sample \"%s\" reads that sample", name_of(view)));
  attach_registry();
  if (!lock_apply(view, wait, lock_scope_ = scope)) return false;
  under_area_lock([&] { entry_ = &find_or_add_entry(view); });
  core_.allocator.freed_segment = false;
  core_.blocked_on = InvalidOid;
  if (is_beyond_repair()) discard();
  return true;
}

void Maintainer::unlock() {
  unlock_apply(entry_->view, lock_scope_);
  if (is_over_limit()) evict_images(Evict::kAll);
  if (core_.allocator.freed_segment) wake_idle_processes();
}

void Maintainer::open_core() {
  const bool freed_segment = core_.allocator.freed_segment;
  open_allocator(core_.allocator, entry_->arena);
  core_.allocator.freed_segment = freed_segment;
  core_.sampler = {&core_.allocator, entry_->sampler};
  core_.in_core = &entry_->in_core;
  core_.is_thin = state().is_thin();
  core_.table_rows = entry_->table_rows.data();
  core_.has_locked_leaves = state().phase == Phase::kScanning;
  core_.why_not_thin = nullptr;
}

void Maintainer::discard() {
  retire_image(true);
  bool keeps_image = false;
  under_area_lock([&] { keeps_image = expects_stale_reader(*entry_, GetCurrentTimestamp()); });
  if (!keeps_image) SampleImages::set(entry_->images.latest, nullptr);
  HOLD_INTERRUPTS();
  move_to(Phase::kUnbuilt, [&](SampleState& /*life*/) { entry_->backlog = 0; });
  entry_->sampler = 0;
  entry_->in_core = entry_->is_torn = false;
  free_arena(entry_->arena);
  RESUME_INTERRUPTS();
}

void Maintainer::empty_queue() {
  Snapshot snapshot = committed_snapshot();
  drop_ended_chunks(entry_->queue, snapshot);
  UnregisterSnapshot(snapshot);
  dsa_trim(area);
}

void Maintainer::fail(ErrorData& error) {
  if (OidIsValid(core_.blocked_on) || is_readers_own(error)) {
    if (is_beyond_repair()) discard();
    if (OidIsValid(core_.blocked_on)) return;
    ReThrowError(&error);
  }
  LastError failure{error.sqlerrcode, {}, {}, {}, 0, max_memory_kb};
  keep_text(failure.message, error.message);
  keep_text(failure.detail, error.detail);
  keep_text(failure.hint, hint_for(error));
  // A build that ran into a limit will most likely do so again. Dashboards that keep reading must
  // not keep the server building, so those builds get a tenth of the time at most.
  if (state().is_building() &&
      (ERRCODE_TO_CATEGORY(error.sqlerrcode) == ERRCODE_INSUFFICIENT_RESOURCES ||
       error.sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED)) {
    const TimestampTz now = GetCurrentTimestamp();
    const TimestampTz spent = now - state().since;
    if (spent > USECS_PER_SEC / 10) failure.retry_at = now + 9 * spent;
  }
  discard();
  if (error.sqlerrcode == ERRCODE_OUT_OF_MEMORY ||
      error.sqlerrcode == ERRCODE_INSUFFICIENT_RESOURCES)
    evict_images(Evict::kAll);
  move_to(Phase::kFailed, [&](SampleState& state) { state.failure = failure; });
}

void Maintainer::raise_failure() const {
  const LastError& failure = state().failure;
  ereport(
      ERROR, errcode(failure.code),
      errmsg("could not build sample \"%s\": %s", name_of(entry_->view), failure.message.data()),
      failure.detail[0] != '\0' ? errdetail("%s", failure.detail.data()) : 0,
      errhint("%s", failure.hint.data()));
}

void Maintainer::note_request() {
  const TimestampTz now = GetCurrentTimestamp();
  move_to(Phase::kRequested, [&](SampleState& state) { state.since = now; });
}

Snapshot Maintainer::begin_batch() {
  entry_->batch_at = GetCurrentTimestamp();
  return committed_snapshot();
}

// The order matters. The locks come first, since TRUNCATE does not honour an older snapshot. Then
// the invalidations are counted, and then comes the snapshot, so that each invalidating transaction
// is either seen by it or watched. The queue keeps just the changes that the snapshot does not see.
void Maintainer::scan() {
  remove_dropped_databases();
  const Definition& definition = lock_leaves(entry_->view);
  const uint64 invalidations = watch_invalidating_xacts(entry_->queue);
  entry_->table_rows = {};
  Snapshot snapshot = begin_batch();
  PushActiveSnapshot(snapshot);
  const bool is_thin = wants_thin_index(definition, snapshot);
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
    engine.read_under(snapshot);
    engine.load(&entry_->progress);
  });
  PopActiveSnapshot();
  UnregisterSnapshot(snapshot);
  unlock_leaves(definition);
  entry_->sampler = core_.sampler.state;
  entry_->effort = {};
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

// Long work for a sample size that is no longer wanted must not keep the user from the remedy for
// it.
bool Maintainer::is_outgrown() const {
  if (state().is_thin()) return false;
  return should_become_thin(*entry_, *definition_) ||
         (state().phase != Phase::kReady && entry_->effort.microseconds > USECS_PER_SEC &&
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
  // Another build would end the same way, so this is a failure that the user has to hear of.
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
  entry_->effort = {0, state().stats.proposed, state().stats.accepted};
  move_to(Phase::kStaging);
}

// A predicate that accepts next to nothing can keep the core busy for years. Its proposals are a
// uniform sample of the rows to come, so they tell how long.
void Maintainer::check_build_can_end() {
  constexpr double kHour = 3600;
  constexpr double kMostPositionsForARow = 16;
  const rs_stats stats = core_.stats();
  const double seconds = static_cast<double>(entry_->effort.microseconds) / USECS_PER_SEC;
  const auto proposed = static_cast<double>(stats.proposed - entry_->effort.proposed_before);
  const auto accepted = static_cast<double>(stats.accepted - entry_->effort.accepted_before);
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
  under_area_lock([&] { keep_text(entry_->state.failure.message, warning); });
}

bool Maintainer::settle(Engine& engine, TimestampTz deadline) {
  if (state().phase == Phase::kReady) return true;
  if (state().phase == Phase::kStaging) move_to(Phase::kApplying);
  for (TimestampTz before = GetCurrentTimestamp(); !engine.step();) {
    const TimestampTz now = GetCurrentTimestamp();
    entry_->effort.microseconds += now - std::exchange(before, now);
    if (is_over_limit()) evict_images(Evict::kAll);
    if (!is_current()) return false;
    check_build_can_end();
    if (now > deadline && !state().is_thin()) return false;
  }
  const bool was_building = state().is_building();
  if ((was_building || state().is_thin()) && !is_current()) return false;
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

// These two return false if the changes call for a rebuild instead.
bool Maintainer::stage_queue(Engine& engine, Snapshot snapshot) {
  ChunkCursor cursor(entry_->queue, snapshot);
  StringInfoData records;
  initStringInfo(&records);
  while (const QueueChunk* chunk = cursor.next()) {
    const XactOutcome outcome = outcome_of(*chunk);
    const bool is_usable = chunk->layout == state().layout ||
                           (!state().is_thin() && chunk->layout == state().layout + kWithoutMoves);
    if (outcome == XactOutcome::kForgotten || (outcome == XactOutcome::kCommitted && !is_usable))
      return false;
    if (outcome == XactOutcome::kCommitted &&
        (state().is_thin() ? chunk->records.size : chunk->rows) != 0) {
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
  }
  return true;
}

// A thin index reads the tables as it works, and needs them as they were for the batch. So it keeps
// the snapshot, and cannot stop at the deadline.
bool Maintainer::apply(Engine& engine, TimestampTz deadline) {
  const bool has_closed_batch = state().phase == Phase::kSampling ||
                                (state().phase == Phase::kApplying && !state().is_thin());
  if (has_closed_batch && !settle(engine, deadline)) return false;
  Snapshot snapshot = begin_batch();
  const bool is_staged =
      stage(engine, snapshot) && (!state().is_thin() || settle(engine, deadline));
  UnregisterSnapshot(snapshot);
  return is_staged && settle(engine, deadline);
}

// A batch whose transactions added partitions takes a second round, for their rows. So does one
// during which the sample was resized, since a worker has no lock on the view.
bool Maintainer::catch_up(TimestampTz deadline) {
  bool is_ready = false;
  const auto run = [&] {
    for (bool is_behind = is_current(); is_behind;
         is_behind = is_ready && (definition_->fingerprint != state().fingerprint ||
                                  definition_->sample_size != entry_->sample_size)) {
      verify(*definition_);
      open_core();
      with_engine(*definition_, core_, [&](Engine& engine) { is_ready = apply(engine, deadline); });
    }
  };
  core_.blocked_on = InvalidOid;
  if (ErrorData* error = try_in_subxact(run)) {
    is_ready = false;
    fail(*error);
  }
  if (is_ready) note_current();
  if (!state().has_index()) empty_queue();
  return is_ready;
}

}  // namespace rsjoin

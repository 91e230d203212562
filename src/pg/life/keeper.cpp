#include "pg/life/keeper.h"

#include "pg/life/life.h"
#include "pg/life/workers.h"
#include "pg/settings.h"

extern "C" {
#include "mb/pg_wchar.h"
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
void abandon_scan(int /*code*/, Datum keeper) {
  LWLockReleaseAll();
  reinterpret_cast<Keeper*>(DatumGetPointer(keeper))->discard();
}

}  // namespace

template <class Change>
void Keeper::move_to(Phase next, Change change) {
  under_area_lock([&] {
    entry_->life.move_to(next);
    change(entry_->life);
  });
}

void Keeper::move_to(Phase next) {
  move_to(next, [](Life& /*life*/) {});
}

bool Keeper::lock(Oid view, bool wait, Tenure tenure) {
  if (holds_apply_lock(view))
    ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("a condition of sample \"%s\" reads that sample", name_of(view)));
  attach_registry();
  if (!lock_apply(view, wait, tenure_ = tenure)) return false;
  under_area_lock([&] { entry_ = &find_or_add_entry(view); });
  core_.heap.freed_segment = false;
  // The last keeper was stopped where nobody can take over.
  if (entry_->in_core || life().phase == Phase::kScanning) discard();
  return true;
}

void Keeper::unlock() {
  unlock_apply(entry_->view, tenure_);
  if (core_.heap.freed_segment) wake_idle_processes();
}

void Keeper::open_core() {
  const bool freed_segment = core_.heap.freed_segment;
  open_heap(core_.heap, entry_->arena);
  core_.heap.freed_segment = freed_segment;
  core_.sampler = {&core_.heap, entry_->sampler};
  core_.in_core = &entry_->in_core;
}

void Keeper::discard() {
  const bool is_readable = DsaPointerIsValid(entry_->versions.current) && !entry_->in_core;
  if (is_readable) open_core();
  retire_version(entry_->versions, is_readable ? &core_.sampler : nullptr);
  HOLD_INTERRUPTS();
  move_to(Phase::kUnbuilt, [&](Life& /*life*/) { entry_->backlog = 0; });
  entry_->sampler = 0;
  entry_->in_core = false;
  free_arena(entry_->arena);
  RESUME_INTERRUPTS();
}

void Keeper::empty_queue() {
  Snapshot snapshot = committed_snapshot();
  drop_ended_chunks(entry_->queue, snapshot);
  UnregisterSnapshot(snapshot);
  dsa_trim(area);
}

void Keeper::fail(ErrorData& error) {
  if (is_readers_own(error)) {
    if (entry_->in_core || life().phase == Phase::kScanning) discard();
    ReThrowError(&error);
  }
  Failure failure{error.sqlerrcode, {}, {}, {}, 0, max_memory_kb};
  keep_text(failure.message, error.message);
  keep_text(failure.detail, error.detail);
  keep_text(failure.hint, hint_for(error));
  // A build that ran into a limit will most likely do so again. Dashboards that keep reading must
  // not keep the server building, so those builds get a tenth of the time at most.
  if (life().is_building() &&
      (ERRCODE_TO_CATEGORY(error.sqlerrcode) == ERRCODE_INSUFFICIENT_RESOURCES ||
       error.sqlerrcode == ERRCODE_PROGRAM_LIMIT_EXCEEDED)) {
    const TimestampTz now = GetCurrentTimestamp();
    const TimestampTz spent = now - life().since;
    if (spent > USECS_PER_SEC / 10) failure.retry_at = now + 9 * spent;
  }
  discard();
  move_to(Phase::kFailed, [&](Life& life) { life.failure = failure; });
}

void Keeper::raise_failure() const {
  const Failure& failure = life().failure;
  ereport(
      ERROR, errcode(failure.code),
      errmsg("could not build sample \"%s\": %s", name_of(entry_->view), failure.message.data()),
      failure.detail[0] != '\0' ? errdetail("%s", failure.detail.data()) : 0,
      errhint("%s", failure.hint.data()));
}

void Keeper::note_call() {
  const TimestampTz now = GetCurrentTimestamp();
  move_to(Phase::kCalled, [&](Life& life) { life.since = now; });
}

// The order matters. The locks come first, since TRUNCATE does not honour an older snapshot. Then
// the doubts are counted, and then comes the snapshot, so that each doubted transaction is either
// seen by it or watched. The queue keeps just the changes that the snapshot does not see.
void Keeper::scan() {
  sweep_databases();
  const Definition& definition = lock_leaves(entry_->view);
  const uint64 doubts = watch_doubted(entry_->queue);
  under_area_lock([&] {
    entry_->life.fingerprint = definition.fingerprint;
    entry_->life.layout = definition.layout;
    entry_->life.doubts = doubts;
  });
  entry_->versions.aliases = definition.output_units;
  Snapshot snapshot = committed_snapshot();
  PushActiveSnapshot(snapshot);
  verify(definition);
  drop_ended_chunks(entry_->queue, snapshot);
  open_core();
  with_engine(definition, core_, [&](Engine& engine) { engine.load(snapshot, &entry_->progress); });
  PopActiveSnapshot();
  UnregisterSnapshot(snapshot);
  unlock_all(definition.leaves, AccessShareLock);
  entry_->sampler = core_.sampler.state;
  entry_->effort = {};
  move_to(Phase::kSampling);
}

void Keeper::start_build() {
  discard();
  const TimestampTz now = GetCurrentTimestamp();
  entry_->progress = 0;
  move_to(Phase::kScanning, [&](Life& life) {
    life.since = now;
    life.attempts++;
    entry_->was_overrun = false;
  });
  ErrorData* volatile error = nullptr;
  PG_ENSURE_ERROR_CLEANUP(abandon_scan, PointerGetDatum(this));
  error = attempt([&] { scan(); });
  PG_END_ENSURE_ERROR_CLEANUP(abandon_scan, PointerGetDatum(this));
  error != nullptr ? fail(*error) : start_janitor();
}

// Whether the index can still be brought up to date. If not, it is thrown away.
bool Keeper::is_current() {
  AcceptInvalidationMessages();
  definition_ = &definition_of(entry_->view);
  bool is_doubted = false;
  bool was_overrun = false;
  under_area_lock([&] {
    is_doubted = entry_->queue.doubt_count() != life().doubts;
    was_overrun = entry_->was_overrun;
  });
  // Another build would end the same way, so this is a failure that the user has to hear of.
  if (is_doubted && was_overrun && life().is_building())
    ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
            errmsg("the writes during the build do not fit under rsjoin.max_memory (%s)",
                   GetConfigOptionByName("rsjoin.max_memory", nullptr, false)),
            errdetail("They are queued until the build ends, and may take half of the limit."),
            errhint("%s", kLimitHint));
  if (!is_doubted && definition_->fingerprint == life().fingerprint && !definition_->paused &&
      !OidIsValid(definition_->untriggered))
    return true;
  discard();
  return false;
}

void Keeper::begin_change() {
  if (life().phase == Phase::kStaging) return;
  retire_version(entry_->versions, &core_.sampler);
  entry_->effort = {0, life().stats.proposed, life().stats.accepted};
  move_to(Phase::kStaging);
}

// A predicate that accepts next to nothing can keep the core busy for years. Its proposals are a
// uniform sample of the rows to come, so they tell how long.
void Keeper::judge_outlook() {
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
  under_area_lock([&] { keep_text(entry_->life.failure.message, warning); });
}

bool Keeper::settle(Engine& engine, TimestampTz deadline) {
  if (life().phase == Phase::kReady) return true;
  if (life().phase == Phase::kStaging) move_to(Phase::kApplying);
  for (TimestampTz before = GetCurrentTimestamp(); !engine.step();) {
    const TimestampTz now = GetCurrentTimestamp();
    entry_->effort.microseconds += now - std::exchange(before, now);
    if (!is_current()) return false;
    judge_outlook();
    if (now > deadline) return false;
  }
  const bool was_building = life().is_building();
  if (was_building && !is_current()) return false;
  const rs_stats stats = core_.stats();
  const TimestampTz now = GetCurrentTimestamp();
  move_to(Phase::kReady, [&](Life& life) {
    life.stats = stats;
    entry_->backlog = entry_->queue.bytes;
    if (!was_building) return;
    life.builds++;
    life.built_at = now;
  });
  return true;
}

// False if the changes call for a rebuild instead.
bool Keeper::stage_queue(Engine& engine) {
  Snapshot snapshot = committed_snapshot();
  ChunkCursor cursor(entry_->queue, snapshot);
  StringInfoData records;
  initStringInfo(&records);
  bool is_right = true;
  while (const Chunk* chunk = cursor.next()) {
    const Fate fate = fate_of(*chunk);
    is_right =
        fate == Fate::kAborted || (fate == Fate::kCommitted && chunk->layout == life().layout);
    if (!is_right) break;
    if (fate == Fate::kCommitted && chunk->rows != 0) {
      begin_change();
      resetStringInfo(&records);
      enlargeStringInfo(&records, static_cast<int>(chunk->records.size));
      chunk->records.copy_to(records.data);
      engine.stage(records.data, chunk->records.size, chunk->rows);
    }
    cursor.remove();
  }
  UnregisterSnapshot(snapshot);
  return is_right;
}

bool Keeper::apply(Engine& engine, TimestampTz deadline) {
  if (life().phase != Phase::kStaging && !settle(engine, deadline)) return false;
  if (!stage_queue(engine)) {
    discard();
    return false;
  }
  // Checked again now, since whatever the snapshot saw as committed has by now raised its doubt and
  // announced its DDL. So a TRUNCATE takes effect together with its transaction's rows.
  if (!is_current()) return false;
  if (core_.stats().sample_size != static_cast<uint32>(definition_->sample_size)) {
    begin_change();
    core_.run([&] { return rs_resize(core_.sampler, definition_->sample_size); });
  }
  return settle(engine, deadline);
}

bool Keeper::catch_up(TimestampTz deadline) {
  bool is_ready = false;
  const auto run = [&] {
    if (!is_current()) return;
    verify(*definition_);
    open_core();
    with_engine(*definition_, core_, [&](Engine& engine) { is_ready = apply(engine, deadline); });
  };
  if (ErrorData* error = attempt(run)) fail(*error);
  if (!life().has_index()) empty_queue();
  return is_ready && life().has_index();
}

}  // namespace rsjoin

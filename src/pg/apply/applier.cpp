#include "pg/apply/applier.h"

#include "pg/apply/worker.h"
#include "pg/settings.h"
#include "pg/shared/queue.h"
#include "pg/shared/sweep.h"
#include "pg/shared/version.h"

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

// A scan cannot be resumed, so one that is cancelled or terminated frees its memory at once.
void abandon_load(int /*code*/, Datum applier) {
  LWLockReleaseAll();
  reinterpret_cast<Applier*>(DatumGetPointer(applier))->discard();
}

}  // namespace

bool Applier::lock(Oid view, bool wait) {
  if (holds_apply_lock(view))
    ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("a condition of sample \"%s\" reads that sample", name_of(view)));
  attach_registry();
  if (!lock_apply(view, wait)) return false;
  with_registry([&] { entry_ = &find_or_add_entry(view); });
  core_.heap.freed_segment = false;
  if (entry_->in_core || entry_->batch == Batch::kLoading) discard();
  return true;
}

void Applier::unlock() {
  unlock_apply(entry_->view);
  if (core_.heap.freed_segment) wake_idle_processes();
}

void Applier::open_core() {
  const bool freed_segment = core_.heap.freed_segment;
  open_heap(core_.heap, entry_->arena);
  core_.heap.freed_segment = freed_segment;
  core_.sampler = {&core_.heap, entry_->sampler};
  core_.in_core = &entry_->in_core;
}

void Applier::discard() {
  const bool is_readable = DsaPointerIsValid(entry_->version) && !entry_->in_core;
  if (is_readable) open_core();
  retire_version(*entry_, is_readable ? &core_.sampler : nullptr);
  HOLD_INTERRUPTS();
  with_registry([&] { entry_->status.state = State::kUnbuilt; });
  entry_->sampler = 0;
  entry_->batch = Batch::kSettled;
  entry_->in_core = false;
  free_arena(entry_->arena);
  RESUME_INTERRUPTS();
}

void Applier::fail(const ErrorData& error) {
  Failure failure{error.sqlerrcode, {}, {}, {}, 0, max_memory_kb};
  keep_text(failure.message, error.message);
  keep_text(failure.detail, error.detail);
  keep_text(failure.hint, hint_for(error));
  // A build that ran out of memory will most likely do so again. Dashboards that keep reading must
  // not keep the server building, so those builds get a tenth of the time at most.
  if (entry_->status.state == State::kBuilding &&
      ERRCODE_TO_CATEGORY(error.sqlerrcode) == ERRCODE_INSUFFICIENT_RESOURCES) {
    const TimestampTz now = GetCurrentTimestamp();
    const TimestampTz spent = now - entry_->started_at;
    if (spent > USECS_PER_SEC / 10) failure.retry_at = now + 9 * spent;
  }
  discard();
  with_registry([&] {
    entry_->status.state = State::kFailed;
    entry_->status.failure = failure;
  });
}

bool Applier::is_backing_off() const {
  const Status& status = entry_->status;
  return status.state == State::kFailed && GetCurrentTimestamp() < status.failure.retry_at &&
         status.failure.max_memory_kb == max_memory_kb &&
         status.fingerprint == definition_of(entry_->view).fingerprint;
}

void Applier::raise_failure() const {
  const Failure& failure = entry_->status.failure;
  ereport(
      ERROR, errcode(failure.code),
      errmsg("could not build sample \"%s\": %s", name_of(entry_->view), failure.message.data()),
      failure.detail[0] != '\0' ? errdetail("%s", failure.detail.data()) : 0,
      errhint("%s", failure.hint.data()));
}

void Applier::load() {
  discard();
  entry_->batch = Batch::kLoading;
  entry_->started_at = GetCurrentTimestamp();
  with_registry([&] {
    entry_->status.state = State::kBuilding;
    entry_->status.attempts++;
    entry_->status.progress = 0;
    entry_->builder_until = 0;
  });

  const auto scan = [&] {
    sweep_databases();
    const Definition& definition = lock_leaves(entry_->view);
    verify(definition);
    const uint64 doubts = watch_doubted(*entry_);
    with_registry([&] {
      entry_->status.fingerprint = definition.fingerprint;
      entry_->status.doubts = doubts;
    });
    entry_->output_aliases = definition.output_aliases;
    Snapshot snapshot = committed_snapshot();
    drop_ended_chunks(*entry_, snapshot);
    open_core();
    with_engine(definition, core_,
                [&](Engine& engine) { engine.load(snapshot, &entry_->status.progress); });
    UnregisterSnapshot(snapshot);
    unlock_all(definition.leaves, AccessShareLock);
    entry_->sampler = core_.sampler.state;
    entry_->batch = Batch::kWorking;
  };
  const ErrorData* volatile error = nullptr;
  PG_ENSURE_ERROR_CLEANUP(abandon_load, PointerGetDatum(this));
  error = attempt(scan);
  PG_END_ENSURE_ERROR_CLEANUP(abandon_load, PointerGetDatum(this));
  error != nullptr ? fail(*error) : start_janitor();
}

bool Applier::is_outdated() {
  AcceptInvalidationMessages();
  definition_ = &definition_of(entry_->view);
  return definition_->fingerprint != entry_->status.fingerprint || definition_->paused ||
         OidIsValid(definition_->untriggered);
}

void Applier::begin_change() {
  retire_version(*entry_, &core_.sampler);
  entry_->batch = Batch::kStaging;
}

bool Applier::settle(Engine& engine, TimestampTz deadline) {
  if (entry_->batch == Batch::kSettled) return true;
  entry_->batch = Batch::kWorking;
  // The work can be endless if the predicate rejects everything. Dropping the sample must end it.
  while (!engine.step()) {
    if (is_outdated()) {
      discard();
      return false;
    }
    if (GetCurrentTimestamp() > deadline) return false;
  }
  const rs_stats stats = core_.stats();
  const TimestampTz now = GetCurrentTimestamp();
  entry_->batch = Batch::kSettled;
  with_registry([&] {
    Status& status = entry_->status;
    status.stats = stats;
    if (status.state != State::kBuilding) return;
    status.state = State::kReady;
    status.builds++;
    status.built_at = now;
  });
  return true;
}

// False if the changes call for a rebuild instead.
bool Applier::stage_queue(Engine& engine) {
  Snapshot snapshot = committed_snapshot();
  ChunkCursor cursor(*entry_, snapshot);
  // After the snapshot, since a doubt too is raised before its transaction commits.
  bool is_right = false;
  with_registry([&] { is_right = doubt_count(*entry_) == entry_->status.doubts; });
  StringInfoData records;
  initStringInfo(&records);
  while (const Chunk* chunk = is_right ? cursor.next() : nullptr) {
    const Fate fate = fate_of(*chunk);
    is_right = fate == Fate::kAborted ||
               (fate == Fate::kCommitted && chunk->fingerprint == entry_->status.fingerprint);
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

bool Applier::apply(Engine& engine, TimestampTz deadline) {
  if (entry_->batch == Batch::kWorking && !settle(engine, deadline)) return false;
  if (!stage_queue(engine)) {
    discard();
    return false;
  }
  if (core_.stats().sample_size != static_cast<uint32>(definition_->sample_size)) {
    begin_change();
    core_.run([&] { return rs_resize(core_.sampler, definition_->sample_size); });
  }
  return settle(engine, deadline);
}

bool Applier::catch_up(TimestampTz deadline) {
  bool is_ready = false;
  const auto run = [&] {
    if (!is_outdated()) {
      verify(*definition_);
      open_core();
      with_engine(*definition_, core_, [&](Engine& engine) { is_ready = apply(engine, deadline); });
    }
    if (!is_outdated()) return;
    is_ready = false;
    discard();
  };
  if (entry_->sampler != 0) {
    if (const ErrorData* error = attempt(run)) {
      is_ready = false;
      fail(*error);
    }
  }
  // Whatever builds next will find these rows in the tables.
  if (entry_->sampler == 0) {
    Snapshot snapshot = committed_snapshot();
    drop_ended_chunks(*entry_, snapshot);
    UnregisterSnapshot(snapshot);
    dsa_trim(area);
  }
  return is_ready;
}

}  // namespace rsjoin

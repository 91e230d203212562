#include "pg/lifecycle/maintainer.h"

#include "pg/settings.h"
#include "pg/state/image_cache.h"

namespace rsjoin {
namespace {

const char* hint_for(const ErrorData& error) {
  if (error.sqlerrcode == ERRCODE_UNDEFINED_FUNCTION ||
      error.sqlerrcode == ERRCODE_UNDEFINED_OBJECT || error.sqlerrcode == ERRCODE_UNDEFINED_TABLE)
    return "Conditions run with search_path set to pg_catalog. Qualify the names in the function, "
           "or use ALTER FUNCTION ... SET search_path.";
  return error.hint != nullptr
             ? error.hint
             : "Correct the cause. The next read or rsjoin_refresh builds the sample again.";
}

}  // namespace

// Whether another process would probably not have met this error: it comes of the reader's
// transaction, its timeouts, or the depth from which it called.
bool Maintainer::is_readers_own(const ErrorData& error) {
  const int category = ERRCODE_TO_CATEGORY(error.sqlerrcode);
  return MyBackendType != B_BG_WORKER &&
         (category == ERRCODE_INVALID_TRANSACTION_STATE ||
          category == ERRCODE_TRANSACTION_ROLLBACK || category == ERRCODE_OPERATOR_INTERVENTION ||
          error.sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE ||
          error.sqlerrcode == ERRCODE_STATEMENT_TOO_COMPLEX);
}

void Maintainer::move_to(Phase next) {
  move_to(next, [](SampleState& /*state*/) {});
}

// Whether the previous holder of the lock was stopped in work that cannot be resumed: inside the
// core, or in the scan of a table.
bool Maintainer::is_beyond_repair() const {
  return entry_->in_core || entry_->is_torn || state().phase == Phase::kScanning;
}

bool Maintainer::lock(Oid view, bool wait, LockDuration scope) {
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
  Assert(has_lock());
  unlock_apply(entry_->view, lock_scope_);
  if (images_must_yield()) evict_images(Evict::kAll);
  if (core_.allocator.freed_segment) wake_idle_processes();
}

void Maintainer::open_core() {
  Assert(has_lock() && (state().has_index() || state().phase == Phase::kScanning));
  const bool freed_segment = core_.allocator.freed_segment;
  open_allocator(core_.allocator, entry_->arena);
  core_.allocator.freed_segment = freed_segment;
  core_.sampler = {&core_.allocator, entry_->sampler};
  core_.in_core = &entry_->in_core;
  core_.is_thin = state().is_thin();
  core_.table_rows = entry_->table_rows.data();
  core_.is_under_table_locks = state().phase == Phase::kScanning;
  core_.why_not_thin = nullptr;
}

void Maintainer::discard() {
  Assert(has_lock());
  retire_image(true);
  bool keeps_image = false;
  under_area_lock([&] { keeps_image = expects_stale_reader(*entry_, GetCurrentTimestamp()); });
  if (!keeps_image) SampleImages::set(entry_->images.latest, nullptr);
  HOLD_INTERRUPTS();
  move_to(Phase::kUnbuilt, [&](SampleState& /*state*/) {
    entry_->backlog = 0;
    entry_->outliers.ready = entry_->outliers.rows = entry_->outliers.bytes = 0;
    entry_->outliers.can_lower_cuts = false;
    entry_->outliers.entities = {};
  });
  entry_->sampler = 0;
  entry_->outlier_index = {};
  entry_->in_core = entry_->is_torn = false;
  free_arena(entry_->arena);
  RESUME_INTERRUPTS();
}

void Maintainer::empty_queue() {
  Assert(has_lock() && !state().has_index());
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
  failure.message.assign(error.message);
  failure.detail.assign(error.detail);
  failure.hint.assign(hint_for(error));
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
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] { entry_->batch_at = now; });
  return committed_snapshot();
}

}  // namespace rsjoin

// A reader's way to a sample.
#include "pg/life/engines.h"
#include "pg/life/keeper.h"
#include "pg/life/life.h"
#include "pg/life/private.h"
#include "pg/life/workers.h"

extern "C" {
#include "pgstat.h"
#include "storage/latch.h"
}

namespace rsjoin {
namespace {

// Lets go of the lock until the builder has begun, so that the reader then waits behind it. False
// if the builder has ended without that.
bool await_builder(Keeper& keeper, BackgroundWorkerHandle* builder) {
  const Entry& entry = keeper.entry();
  const TimestampTz since = entry.life.since;
  keeper.unlock();
  bool is_alive = true;
  for (bool is_called = true;
       is_called && is_alive &&
       !TimestampDifferenceExceeds(since, GetCurrentTimestamp(), kBuilderPatienceMs);) {
    WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 1, PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
    pid_t pid = 0;
    is_alive = builder == nullptr || GetBackgroundWorkerPid(builder, &pid) != BGWH_STOPPED;
    under_area_lock(
        [&] { is_called = entry.life.phase == Phase::kCalled && entry.life.since == since; });
  }
  keeper.lock(entry.view, true);
  return is_alive;
}

// A thin index has to read a table that DDL has locked. Other readers need not wait behind this
// one.
void await_lock(Keeper& keeper) {
  const Oid relation = keeper.blocked_on();
  keeper.unlock();
  LockRelationOid(relation, AccessShareLock);
  UnlockRelationOid(relation, AccessShareLock);
  keeper.lock(keeper.entry().view, true);
}

// True if the shared sample is ready, and then still locked.
bool open_shared(Keeper& keeper, const Definition& definition) {
  const Oid view = definition.view;
  keeper.lock(view, true);
  Visitor reader{Visitor::kReader, keeper.life().attempts, definition.fingerprint, false};
  BackgroundWorkerHandle* builder = nullptr;
  for (;;) {
    Step step = next_step(keeper.life(), reader);
    // The definition may have changed while this waited.
    if (step == Step::kCallBuilder && must_read_privately(open_definition(view)))
      step = Step::kReadPrivately;
    switch (step) {
      case Step::kCatchUp:
        if (keeper.catch_up()) return true;
        if (OidIsValid(keeper.blocked_on())) await_lock(keeper);
        break;
      case Step::kCallBuilder:
        builder = start_builder(view);
        keeper.note_call();
        reader.has_lost_builder = builder == nullptr;
        break;
      case Step::kAwaitBuilder:
        reader.has_lost_builder = !await_builder(keeper, std::exchange(builder, nullptr));
        break;
      case Step::kBuild: keeper.start_build(); break;
      case Step::kReport: keeper.raise_failure();
      case Step::kReadPrivately:
      case Step::kLeave: keeper.unlock(); return false;
    }
  }
}

}  // namespace

const Definition& open_definition(Oid view) {
  LockRelationOid(view, AccessShareLock);
  AcceptInvalidationMessages();
  const Definition& definition = definition_of(view);
  check_complete(definition);
  return definition;
}

void Source::open(Oid view) {
  // Catching up takes a new snapshot, which a parallel plan does not allow.
  if (IsInParallelMode())
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot read sample \"%s\" during a parallel operation", name_of(view)),
            errhint("Mark the function that reads it PARALLEL UNSAFE."));
  definition_ = &open_definition(view);
  private_ = nullptr;
  keeper_ = make<Keeper>();
  if (!must_read_privately(*definition_) && open_shared(*keeper_, *definition_)) {
    definition_ = &keeper_->definition();
    core_ = &keeper_->core();
    const TimestampTz now = GetCurrentTimestamp();
    under_area_lock([&] { keeper_->entry().read_at = now; });
    return;
  }
  pfree(std::exchange(keeper_, nullptr));
  private_ = build_privately(view, &definition_);
  core_ = &private_->core;
}

void Source::close() {
  if (private_ != nullptr) return release(private_);
  keeper_->unlock();
  pfree(keeper_);
}

// A thin index draws from the tables, which have to be seen as a read would see them.
Rows Source::draw(int count) {
  MemoryContext result = CurrentMemoryContext;
  const bool reads_tables = core_->is_thin && core_->stats().threshold < 1;
  const Definition& locked = reads_tables ? lock_leaves(definition_->view) : *definition_;
  if (locked.layout != definition_->layout ||
      locked.key_join.fingerprint != definition_->key_join.fingerprint)
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("sample \"%s\" was changed during the draw", name_of(locked.view)),
            errhint("Run the statement again."));
  Snapshot snapshot = reads_tables ? snapshot_for(locked) : nullptr;
  core_->has_locked_leaves = true;
  Rows rows{};
  with_engine(locked, *core_, [&](Engine& engine) {
    engine.read_under(snapshot);
    rows = engine.draw(count, result);
  });
  UnregisterSnapshot(snapshot);
  if (reads_tables) unlock_leaves(locked);
  return rows;
}

State Source::hold_state() const {
  State state{};
  if (private_ == nullptr)
    state.version_ = hold_version(keeper_->entry().versions);
  else
    (state.private_ = private_)->users++;
  return state;
}

Rows State::copy_rows(const Definition& definition) const {
  if (private_ != nullptr)
    return rsjoin::copy_rows(private_->core.sampler, definition.output_units);
  Rows rows{};
  if (is_current(version_)) {
    Keeper keeper;
    keeper.lock(definition.view, true);
    if (is_current(version_)) {
      keeper.open_core();
      rows = rsjoin::copy_rows(keeper.core().sampler, definition.output_units);
    }
    keeper.unlock();
  }
  return rows.data != nullptr ? rows : rows_of(version_, name_of(definition.view));
}

void State::release() {
  if (DsaPointerIsValid(version_)) release_version(version_);
  if (private_ != nullptr) rsjoin::release(private_);
  *this = {};
}

bool is_at_hand(const Definition& definition) {
  if (must_read_privately(definition)) return false;
  if (glance_at(definition.view, &definition).is_ready) return true;
  Keeper keeper;
  if (!keeper.lock(definition.view, false)) return false;
  if (keeper.life().is_built()) keeper.discard();
  const Visitor reader{Visitor::kReader, keeper.life().attempts, definition.fingerprint, false};
  const Step step = next_step(keeper.life(), reader);
  if (step != Step::kAwaitBuilder && step != Step::kReport &&
      start_builder(definition.view) != nullptr && step != Step::kCatchUp) {
    if (step == Step::kBuild) keeper.discard();
    keeper.note_call();
  }
  keeper.unlock();
  return false;
}

void rebuild(Oid view) {
  const Definition& definition = open_definition(view);
  forget_standby_build(view);
  if (RecoveryInProgress()) return;
  // A builder may be waiting for this transaction's own locks, and then builds after it anyway.
  const bool can_wait = !must_read_privately(definition);
  Keeper keeper;
  if (keeper.lock(view, can_wait)) {
    keeper.discard();
    keeper.unlock();
  }
  if (!can_wait) return;
  Source source;
  source.open(view);
  source.close();
}

}  // namespace rsjoin

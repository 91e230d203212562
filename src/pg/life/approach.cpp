#include "pg/life/approach.h"

#include "pg/life/life.h"
#include "pg/life/private.h"
#include "pg/life/workers.h"
#include "pg/thin/thin_engine.h"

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
    nap(1);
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

}  // namespace

const Definition& open_definition(Oid view) {
  LockRelationOid(view, AccessShareLock);
  AcceptInvalidationMessages();
  const Definition& definition = definition_of(view);
  check_complete(definition);
  return definition;
}

const Definition& open_to_read(Oid view) {
  // Catching up takes a new snapshot, which a parallel plan does not allow.
  if (IsInParallelMode())
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot read sample \"%s\" during a parallel operation", name_of(view)),
            errhint("Mark the function that reads it PARALLEL UNSAFE."));
  return open_definition(view);
}

bool approach(Keeper& keeper, const Definition& definition, TimestampTz oldest, Image** image) {
  const Oid view = definition.view;
  const auto takes_stale = [&] {
    return oldest != kOnlyCurrent && (*image = hold_recent(definition, oldest)) != nullptr;
  };
  if (!keeper.lock(view, false)) {
    if (takes_stale()) return false;
    keeper.lock(view, true);
    // Whoever had the lock has most likely done this reader's work too.
    if (image != nullptr && (*image = hold_current(definition, true)) != nullptr) {
      while_holding(*image, [&] { keeper.unlock(); });
      return false;
    }
  }
  Visitor reader{
      Visitor::kReader, keeper.life().attempts, definition.fingerprint, false,
      !keeper.life().has_index() && oldest == kOnlyCurrent && has_short_build(definition)};
  BackgroundWorkerHandle* builder = nullptr;
  for (bool is_over = false; !is_over;) {
    Step step = next_step(keeper.life(), reader);
    // The definition may have changed while this waited.
    if ((step == Step::kCallBuilder || step == Step::kBuild) &&
        must_read_privately(open_definition(view)))
      step = Step::kReadPrivately;
    switch (step) {
      case Step::kCatchUp:
        if (oldest != kOnlyCurrent && keeper.has_long_work()) {
          keeper.retire_image(true);
          if (keeper.life().is_building()) start_builder(view);
          if ((is_over = takes_stale())) break;
        }
        if (keeper.catch_up()) return true;
        if (OidIsValid(keeper.blocked_on()) && !(is_over = takes_stale())) await_lock(keeper);
        break;
      case Step::kCallBuilder:
        builder = start_builder(view);
        keeper.note_call();
        reader.has_lost_builder = builder == nullptr;
        break;
      case Step::kAwaitBuilder:
        if ((is_over = takes_stale())) break;
        reader.has_lost_builder = !await_builder(keeper, std::exchange(builder, nullptr));
        break;
      case Step::kBuild: keeper.start_build(); break;
      case Step::kReport: keeper.raise_failure();
      case Step::kReadPrivately:
      case Step::kLeave: is_over = true;
    }
  }
  keeper.unlock();
  return false;
}

void call_builder(const Definition& definition) {
  Keeper keeper;
  if (!keeper.lock(definition.view, false)) return;
  if (keeper.life().is_built()) {
    // A build may have ended since the caller looked.
    if (glance_at(definition.view, &definition).is_ready) return keeper.unlock();
    keeper.discard();
  }
  const Visitor reader{Visitor::kReader, keeper.life().attempts, definition.fingerprint, false,
                       false};
  const Step step = next_step(keeper.life(), reader);
  if (step != Step::kAwaitBuilder && step != Step::kReport &&
      start_builder(definition.view) != nullptr && step != Step::kCatchUp) {
    if (step == Step::kBuild) keeper.discard();
    keeper.note_call();
  }
  keeper.unlock();
}

}  // namespace rsjoin

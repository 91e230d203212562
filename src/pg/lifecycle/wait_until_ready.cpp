#include "pg/lifecycle/wait_until_ready.h"

#include "pg/lifecycle/private_sample.h"
#include "pg/state/launch_workers.h"
#include "pg/thin/thin_engine.h"

namespace rsjoin {
namespace {

// Lets go of the lock until the builder has begun, so that the reader then waits behind it. False
// if the builder has ended without that.
bool await_builder(Maintainer& maintainer, BackgroundWorkerHandle* builder) {
  const SampleEntry& entry = maintainer.entry();
  const TimestampTz since = entry.state.since;
  maintainer.unlock();
  bool is_alive = true;
  for (bool is_requested = true;
       is_requested && is_alive &&
       !TimestampDifferenceExceeds(since, GetCurrentTimestamp(), kBuilderPatienceMs);) {
    nap(1);
    pid_t pid = 0;
    is_alive = builder == nullptr || GetBackgroundWorkerPid(builder, &pid) != BGWH_STOPPED;
    under_area_lock([&] {
      is_requested = entry.state.phase == Phase::kRequested && entry.state.since == since;
    });
  }
  maintainer.lock(entry.view, true);
  return is_alive;
}

// A thin index has to read a table that DDL has locked. Other readers need not wait behind this
// one.
void await_lock(Maintainer& maintainer) {
  const Oid relation = maintainer.blocked_on();
  maintainer.unlock();
  LockRelationOid(relation, AccessShareLock);
  UnlockRelationOid(relation, AccessShareLock);
  maintainer.lock(maintainer.entry().view, true);
}

WaitResult wait(Maintainer& maintainer, const Definition& definition, bool takes_image,
                TimestampTz oldest) {
  Image* image = nullptr;
  const Oid view = definition.view;
  const auto takes_stale = [&] { return (image = hold_recent(definition, oldest)) != nullptr; };
  if (!maintainer.lock(view, false)) {
    if (takes_stale()) return {WaitResult::kGotImage, image};
    maintainer.lock(view, true);
    // The previous holder of the lock has most likely brought the sample up to date already.
    if (takes_image && (image = hold_current(definition, true)) != nullptr) {
      while_holding(image, [&] { maintainer.unlock(); });
      return {WaitResult::kGotImage, image};
    }
  }
  Requester reader{
      Requester::kReader, maintainer.state().attempts, definition.fingerprint, false,
      !maintainer.state().has_index() && oldest == kOnlyCurrent && has_short_build(definition)};
  BackgroundWorkerHandle* builder = nullptr;
  for (bool is_over = false; !is_over;) {
    NextStep step = next_step(maintainer.state(), reader);
    // The definition may have changed while this waited.
    if ((step == NextStep::kRequestBuild || step == NextStep::kBuild) &&
        must_read_privately(open_definition(view)))
      step = NextStep::kReadPrivately;
    switch (step) {
      case NextStep::kCatchUp:
        if (oldest != kOnlyCurrent && maintainer.has_long_work()) {
          maintainer.retire_image(true);
          if (maintainer.state().is_building()) start_builder(view);
          if ((is_over = takes_stale())) break;
        }
        if (maintainer.catch_up()) return {WaitResult::kIndexReady, nullptr};
        if (OidIsValid(maintainer.blocked_on()) && !(is_over = takes_stale()))
          await_lock(maintainer);
        break;
      case NextStep::kRequestBuild:
        builder = start_builder(view);
        maintainer.note_request();
        reader.has_lost_builder = builder == nullptr;
        break;
      case NextStep::kAwaitBuilder:
        if ((is_over = takes_stale())) break;
        reader.has_lost_builder = !await_builder(maintainer, std::exchange(builder, nullptr));
        break;
      case NextStep::kBuild: maintainer.start_build(); break;
      case NextStep::kReport: maintainer.raise_failure();
      case NextStep::kReadPrivately:
      case NextStep::kLeave: is_over = true;
    }
  }
  maintainer.unlock();
  return {image != nullptr ? WaitResult::kGotImage : WaitResult::kNotShared, image};
}

}  // namespace

const Definition& open_to_read(Oid view) {
  // Catching up takes a new snapshot, which a parallel plan does not allow.
  if (IsInParallelMode())
    ereport(ERROR, errcode(ERRCODE_INVALID_TRANSACTION_STATE),
            errmsg("cannot read sample \"%s\" during a parallel operation", name_of(view)),
            errhint("Mark the function that reads it PARALLEL UNSAFE."));
  return open_definition(view);
}

WaitResult wait_for_state(Maintainer& maintainer, const Definition& definition,
                          TimestampTz oldest) {
  return wait(maintainer, definition, true, oldest);
}

bool wait_until_ready(Maintainer& maintainer, const Definition& definition) {
  return wait(maintainer, definition, false, kOnlyCurrent).outcome == WaitResult::kIndexReady;
}

}  // namespace rsjoin

#include "pg/read/source.h"

#include "pg/apply/worker.h"
#include "pg/capture/buffer.h"
#include "pg/settings.h"

extern "C" {
#include "commands/trigger.h"
#include "pgstat.h"
#include "storage/latch.h"
}

namespace rsjoin {
namespace {

bool holds_any(const List* relations, LOCKMODE mode) {
  for (const Oid relation : each<Oid>(relations)) {
    LOCKTAG tag;
    SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
    if (compat::holds_lock(&tag, mode)) return true;
  }
  return false;
}

int64 attempts_of(const Entry& entry) {
  int64 attempts = 0;
  with_registry([&] { attempts = entry.status.attempts; });
  return attempts;
}

// Has a worker start a build, and returns once one holds the apply lock, or else builds here.
// Called with that lock, which it releases.
void request_build(Applier& applier) {
  constexpr int kPatienceMs = 5000;
  Entry& entry = applier.entry();
  const int64 attempts = attempts_of(entry);
  BackgroundWorkerHandle* builder = nullptr;
  if (entry.builder_until < GetCurrentTimestamp()) {
    builder = start_builder(entry.view);
    if (builder == nullptr) {
      applier.load();
      applier.catch_up();
      applier.unlock();
      return;
    }
    entry.builder_until = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), kPatienceMs);
  }
  const TimestampTz until = entry.builder_until;
  applier.unlock();

  pid_t pid = 0;
  while (attempts_of(entry) == attempts) {
    if (GetCurrentTimestamp() > until ||
        (builder != nullptr && GetBackgroundWorkerPid(builder, &pid) == BGWH_STOPPED)) {
      applier.lock(entry.view, true);
      if (attempts_of(entry) == attempts) applier.load();
      applier.unlock();
      return;
    }
    WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, 1, PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
  }
}

}  // namespace

const Definition& check_readable(Oid view) {
  LockRelationOid(view, AccessShareLock);
  AcceptInvalidationMessages();
  if (cached_definition(view) == nullptr) require_sample(view);
  if (pg_class_aclcheck(view, GetUserId(), ACL_SELECT) != ACLCHECK_OK)
    aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_VIEW, name_of(view));
  const Definition& definition = definition_of(view);
  check_complete(definition);
  return definition;
}

bool has_own_writes(const Definition& definition) {
  if (!TransactionIdIsValid(GetTopTransactionIdIfAny())) return false;
  // Writes that no trigger has recorded: it was disabled, was not there yet, or has yet to fire.
  if (has_buffered_changes(definition.view) || definition.own_ddl ||
      (definition.paused && holds_any(definition.relations, RowExclusiveLock)))
    return true;
  for (const Oid leaf : each<Oid>(definition.leaves))
    if (AfterTriggerPendingOnRel(leaf)) return true;
  return holds_any(definition.relations, AccessExclusiveLock);
}

// After its own DDL a transaction has a definition that nobody else has, and a builder would wait
// for its locks.
bool must_read_privately(const Definition& definition) {
  return RecoveryInProgress() || definition.paused || definition.own_ddl ||
         holds_any(definition.relations, AccessExclusiveLock) ||
         (own_writes && has_own_writes(definition));
}

// False if the sample is paused, or changes faster than it can be built.
bool Source::open_shared(Oid view) {
  constexpr int kMostBuilds = 3;
  int64 first_attempt = -1;
  for (int builds = 0;; builds++) {
    applier_.lock(view, true);
    Entry& entry = applier_.entry();
    if (applier_.catch_up()) {
      definition_ = &applier_.definition();
      const TimestampTz now = GetCurrentTimestamp();
      with_registry([&] { entry.read_at = now; });
      return true;
    }
    // Only a build that began during this read knows that the cause is still there.
    if (first_attempt < 0) first_attempt = entry.status.attempts + 1;
    if (applier_.is_backing_off() ||
        (entry.status.state == State::kFailed && entry.status.attempts >= first_attempt))
      applier_.raise_failure();
    if (builds == kMostBuilds || must_read_privately(check_readable(view))) {
      applier_.unlock();
      return false;
    }
    request_build(applier_);
  }
}

void Source::open(Oid view) {
  private_ = nullptr;
  forget_standby_build(InvalidOid);
  if (must_read_privately(check_readable(view)) || !open_shared(view))
    private_ = build_privately(view, &definition_);
}

void Source::close() { private_ != nullptr ? release(private_) : applier_.unlock(); }

}  // namespace rsjoin

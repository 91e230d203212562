#include "pg/support/guard.h"

#include "pg/support/nodes.h"

namespace rsjoin {
namespace {

void set_for_now(const char* name, const char* value) {
  set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
}

// A table that always has a writer is never free at once. So after a few rounds, queue for it.
bool try_lock(Oid relation, LOCKMODE mode, bool may_queue) {
  if (ConditionalLockRelationOid(relation, mode)) return true;
  if (!may_queue) return false;
  ResourceOwner caller = CurrentResourceOwner;
  ErrorData* error = attempt(
      [&] {
        wait_only_briefly();
        LockRelationOid(relation, mode);
        CHECK_FOR_INTERRUPTS();  // the timeout may have come with the lock
        // Once more for the caller, whose reference outlives the subtransaction.
        ResourceOwner inner = std::exchange(CurrentResourceOwner, caller);
        LockRelationOid(relation, mode);
        CurrentResourceOwner = inner;
      },
      Outcome::kRollBack);
  if (error != nullptr && error->sqlerrcode != ERRCODE_LOCK_NOT_AVAILABLE) ReThrowError(error);
  return error == nullptr;
}

}  // namespace

ErrorData* attempt(void (*body)(void*), void* argument, Outcome outcome) {
  MemoryContext context = CurrentMemoryContext;
  ResourceOwner owner = CurrentResourceOwner;
  const uint32 holdoff = InterruptHoldoffCount;  // an error resets it
  ErrorData* volatile error = nullptr;

  BeginInternalSubTransaction(nullptr);
  MemoryContextSwitchTo(context);
  PG_TRY();
  {
    body(argument);
    outcome == Outcome::kKeep ? ReleaseCurrentSubTransaction()
                              : RollbackAndReleaseCurrentSubTransaction();
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    error = CopyErrorData();
    FlushErrorState();
    RollbackAndReleaseCurrentSubTransaction();
  }
  PG_END_TRY();
  MemoryContextSwitchTo(context);
  CurrentResourceOwner = owner;
  InterruptHoldoffCount = holdoff;

  if (error != nullptr && error->sqlerrcode == ERRCODE_QUERY_CANCELED) ReThrowError(error);
  return error;
}

Identity enter_sandbox(Oid owner) {
  Identity previous{};
  GetUserIdAndSecContext(&previous.user, &previous.security_context);
  SetUserIdAndSecContext(owner, previous.security_context | SECURITY_RESTRICTED_OPERATION);
  previous.settings_level = NewGUCNestLevel();
  set_for_now("search_path", "pg_catalog, pg_temp");
  // Some output functions follow these, though they are marked immutable or called from such.
  set_for_now("bytea_output", "hex");
  set_for_now("extra_float_digits", "1");
  set_for_now("xmlbinary", "base64");
  set_for_now("DateStyle", "ISO, MDY");
  set_for_now("IntervalStyle", "postgres");
  set_for_now("TimeZone", "GMT");
  return previous;
}

void leave_sandbox(Identity previous) {
  AtEOXact_GUC(false, previous.settings_level);
  SetUserIdAndSecContext(previous.user, previous.security_context);
}

void wait_only_briefly() {
  set_for_now("lock_timeout", psprintf("%d", std::clamp(DeadlockTimeout / 10, 1, 100)));
}

void lock_all(const List* relations, LOCKMODE mode) {
  constexpr int kPoliteRounds = 4;
  for (int round = 0, awaited = 0; relations != NIL; round++) {
    const int first = awaited;
    // Whoever has waited behind us for deadlock_timeout looks for a cycle, and must find none.
    const TimestampTz since = GetCurrentTimestamp();
    LockRelationOid(list_nth_oid(relations, first), mode);
    for (awaited = 0; awaited < list_length(relations); awaited++) {
      const bool may_queue =
          round >= kPoliteRounds &&
          !TimestampDifferenceExceeds(since, GetCurrentTimestamp(), DeadlockTimeout / 2);
      if (awaited != first && !try_lock(list_nth_oid(relations, awaited), mode, may_queue)) break;
    }
    if (awaited == list_length(relations)) return;
    for (int i = 0; i < list_length(relations); i++)
      if (i < awaited || i == first) UnlockRelationOid(list_nth_oid(relations, i), mode);
    CHECK_FOR_INTERRUPTS();
  }
}

void unlock_all(const List* relations, LOCKMODE mode) {
  for (const Oid relation : each<Oid>(relations)) UnlockRelationOid(relation, mode);
}

}  // namespace rsjoin

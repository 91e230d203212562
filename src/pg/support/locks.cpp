#include "pg/support/locks.h"

#include "pg/support/nodes.h"
#include "pg/support/sandbox.h"
#include "pg/support/subxact.h"

extern "C" {
#include "utils/array.h"
#include "utils/timeout.h"
}

namespace rsjoin {
namespace {

constexpr int kDeadlockCheckMs = 10;

LOCKTAG tag_of(Oid relation) {
  LOCKTAG tag;
  SET_LOCKTAG_RELATION(tag, MyDatabaseId, relation);
  return tag;
}

// The pids of the other processes whose locks on the relation conflict with `mode`.
List* conflicting_holders(Oid relation, LOCKMODE mode) {
  const LOCKTAG tag = tag_of(relation);
  int count = 0;
  const VirtualTransactionId* holders = GetLockConflicts(&tag, mode, &count);
  List* pids = NIL;
  for (uint32 i = 0; i < ProcGlobal->allProcCount; i++) {
    VirtualTransactionId transaction;
    GET_VXID_FROM_PGPROC(transaction, ProcGlobal->allProcs[i]);
    for (int holder = 0; holder < count; holder++)
      if (VirtualTransactionIdEquals(holders[holder], transaction))
        pids = lappend_int(pids, ProcGlobal->allProcs[i].pid);
  }
  return pids;
}

// Whether a holder of the relation waits for this process, directly or through others.
bool would_deadlock(Oid relation, LOCKMODE mode) {
  List* awaited = conflicting_holders(relation, mode);
  for (int i = 0; i < list_length(awaited); i++) {
    ArrayType* blockers = DatumGetArrayTypeP(
        DirectFunctionCall1(pg_blocking_pids, Int32GetDatum(list_nth_int(awaited, i))));
    const auto* pids = reinterpret_cast<const int32*>(ARR_DATA_PTR(blockers));
    for (int j = 0; j < ArrayGetNItems(ARR_NDIM(blockers), ARR_DIMS(blockers)); j++) {
      if (pids[j] == MyProcPid) return true;
      awaited = list_append_unique_int(awaited, pids[j]);
    }
  }
  return false;
}

// Waits for a lock, and returns false if that would be a deadlock. The victim of a deadlock is
// whoever finds it, and others look once, after deadlock_timeout. That may be now for a process
// that already waits, so this looks before it waits, and keeps looking meanwhile.
bool queue_for(Oid relation, LOCKMODE mode) {
  bool is_deadlock = false;
  in_scratch_context([&] { is_deadlock = would_deadlock(relation, mode); });
  if (is_deadlock) return false;
  static const TimeoutId timer = RegisterTimeout(USER_TIMEOUT, CheckDeadLockAlert);
  ResourceOwner caller = CurrentResourceOwner;
  const auto wait = [&] {
    set_for_now("log_lock_waits", "off");
    enable_timeout_every(timer,
                         TimestampTzPlusMilliseconds(GetCurrentTimestamp(), kDeadlockCheckMs),
                         kDeadlockCheckMs);
    PG_TRY();
    { LockRelationOid(relation, mode); }
    PG_FINALLY();
    { disable_timeout(timer, false); }
    PG_END_TRY();
    // The rollback releases that lock, so take it a second time for the caller's resource owner.
    ResourceOwner inner = std::exchange(CurrentResourceOwner, caller);
    LockRelationOid(relation, mode);
    CurrentResourceOwner = inner;
  };
  ErrorData* error = try_in_subxact(wait, OnSuccess::kRollBack);
  if (error != nullptr && error->sqlerrcode != ERRCODE_T_R_DEADLOCK_DETECTED) ReThrowError(error);
  return error == nullptr;
}

// A deadlock here is over a lock that the transaction took before, and cannot give up.
void lock_first(Oid relation, LOCKMODE mode) {
  if (mode == AccessShareLock) return LockRelationOid(relation, mode);
  if (ConditionalLockRelationOid(relation, mode) || queue_for(relation, mode)) return;
  ereport(ERROR, errcode(ERRCODE_T_R_DEADLOCK_DETECTED), errmsg("deadlock detected"),
          errdetail("A transaction that uses \"%s\" waits for a lock that this one took earlier.",
                    name_of(relation)),
          errhint("Run this transaction again."));
}

}  // namespace

void wait_only_briefly() {
  set_for_now("lock_timeout", psprintf("%d", std::clamp(DeadlockTimeout / 10, 1, 100)));
}

void lock_all(const List* relations, LOCKMODE mode, const List* exclusive) {
  constexpr int kPoliteRounds = 2;
  const auto oid = [&](int i) { return list_nth_oid(relations, i); };
  const auto mode_of = [&](int i) {
    return list_member_oid(exclusive, oid(i)) ? AccessExclusiveLock : mode;
  };
  for (int round = 0, awaited = 0; relations != NIL; round++) {
    const int first = awaited;
    // The snapshot would hold back VACUUM for the length of the wait.
    InvalidateCatalogSnapshot();
    lock_first(oid(first), mode_of(first));
    // Tables that always have a writer are never all free at once.
    const bool may_queue = round >= kPoliteRounds && mode != AccessShareLock;
    for (awaited = 0; awaited < list_length(relations); awaited++) {
      if (awaited != first && !ConditionalLockRelationOid(oid(awaited), mode_of(awaited)) &&
          !(may_queue && queue_for(oid(awaited), mode_of(awaited))))
        break;
    }
    if (awaited == list_length(relations)) return;
    for (int i = 0; i < list_length(relations); i++)
      if (i < awaited || i == first) UnlockRelationOid(oid(i), mode_of(i));
    CHECK_FOR_INTERRUPTS();
  }
}

void unlock_all(const List* relations, LOCKMODE mode) {
  for (const Oid relation : each<Oid>(relations)) {
    Assert(holds_lock(relation, mode));
    UnlockRelationOid(relation, mode);
  }
}

bool holds_lock(Oid relation, LOCKMODE mode) {
  const LOCKTAG tag = tag_of(relation);
  return compat::holds_lock(&tag, mode);
}

bool holds_any(const List* relations, LOCKMODE mode) {
  for (const Oid relation : each<Oid>(relations))
    if (holds_lock(relation, mode)) return true;
  return false;
}

// LockHasWaiters cannot be asked about a lock that was taken by the fast path. The partition's lock
// keeps processes from joining or leaving this relation's queue.
bool has_exclusive_waiter(Oid relation) {
  const LOCKTAG tag = tag_of(relation);
  LWLock* partition = LockHashPartitionLock(LockTagHashCode(&tag));
  bool is_awaited = false;
  LWLockAcquire(partition, LW_SHARED);
  for (uint32 i = 0; i < ProcGlobal->allProcCount && !is_awaited; i++) {
    const volatile PGPROC& process = ProcGlobal->allProcs[i];
    const LOCK* awaited = process.waitLock;
    is_awaited = awaited != nullptr && process.waitLockMode == AccessExclusiveLock &&
                 memcmp(&awaited->tag, &tag, sizeof tag) == 0;
  }
  LWLockRelease(partition);
  return is_awaited;
}

bool keeps_writers_out(Oid relation) {
  return holds_lock(relation, ShareRowExclusiveLock) || holds_lock(relation, ExclusiveLock) ||
         holds_lock(relation, AccessExclusiveLock);
}

}  // namespace rsjoin

#include "pg/queue/invalidation.h"

#include "pg/support/nodes.h"

extern "C" {
#include "access/transam.h"
#include "access/twophase.h"
}

namespace rsjoin {

Invalidation* global_invalidation = nullptr;

namespace {

// Visits the top-level transactions that are running or prepared.
template <class Visit>
void for_each_running(Visit visit) {
  Assert(!holds_area_lock());
  LWLockAcquire(ProcArrayLock, LW_SHARED);
  LWLockAcquire(XidGenLock, LW_SHARED);
  for (uint32 i = 0; i < ProcGlobal->allProcCount + max_prepared_xacts; i++) {
    const bool is_prepared = i >= ProcGlobal->allProcCount;
    const PGPROC& process = ProcGlobal->allProcs[i];
    if (TransactionIdIsNormal(process.xid) && ProcGlobal->xids[process.pgxactoff] == process.xid)
      visit(widen(process.xid, compat::transaction_counters()->nextXid), is_prepared);
  }
  LWLockRelease(XidGenLock);
  LWLockRelease(ProcArrayLock);
}

}  // namespace

void Invalidation::add(FullTransactionId transaction) {
  Assert(holds_area_lock());
  const uint64 id = U64FromFullTransactionId(transaction);
  // The transactions in the range have all ended if they are older than RecentXmin. The caller's
  // transaction is running, so its full id gives RecentXmin an epoch without taking XidGenLock.
  const bool restart = last == 0 || last < std::min(widen(RecentXmin, transaction), id);
  *this = {count + 1, restart ? id : std::min(first, id), std::max(last, id)};
}

// Transactions that were prepared before the server started have lost what they queued. So the
// range begins by covering all prepared ones.
void attach_global_invalidation() {
  Assert(!RecoveryInProgress());
  attach_header();
  if (global_invalidation != nullptr) return;
  global_invalidation = fixed_memory<Invalidation>("invalidation", [](Invalidation& invalidation) {
    invalidation.first = UINT64_MAX;
    for_each_running([&](uint64 id, bool is_prepared) {
      if (is_prepared)
        invalidation = {0, std::min(invalidation.first, id), std::max(invalidation.last, id)};
    });
  });
}

void invalidate_all_samples(FullTransactionId transaction) {
  if (global_invalidation != nullptr)
    under_area_lock([&] { global_invalidation->add(transaction); });
}

int find_invalidating_xacts(const std::array<Invalidation, 2>& invalidations,
                            FullTransactionId** transactions) {
  *transactions = make<FullTransactionId>(ProcGlobal->allProcCount + max_prepared_xacts);
  int count = 0;
  for_each_running([&](uint64 id, bool /*is_prepared*/) {
    const auto covers = [&](const Invalidation& invalidation) {
      return invalidation.first <= id && id <= invalidation.last;
    };
    if (covers(invalidations[0]) || covers(invalidations[1]))
      (*transactions)[count++] = FullTransactionIdFromU64(id);
  });
  return count;
}

}  // namespace rsjoin

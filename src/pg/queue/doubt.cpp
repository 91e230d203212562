#include "pg/queue/doubt.h"

#include "pg/support/nodes.h"

extern "C" {
#include "access/transam.h"
#include "access/twophase.h"
}

namespace rsjoin {

Doubt* server_doubt = nullptr;

namespace {

// Visits the top-level transactions that are running or prepared.
template <class Visit>
void for_each_running(Visit visit) {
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

void Doubt::add(FullTransactionId transaction) {
  const uint64 id = U64FromFullTransactionId(transaction);
  // Those in the range so far have all ended if they are older than every running one.
  const bool restart = last == 0 || last < widen(RecentXmin, ReadNextFullTransactionId());
  *this = {count + 1, restart ? id : std::min(first, id), std::max(last, id)};
}

// Transactions that were prepared before the server started have queued nothing, so they are
// doubted from the start.
void find_server_doubt() {
  find_anchor();
  if (server_doubt != nullptr) return;
  server_doubt = fixed_memory<Doubt>("rsjoin doubt", [](Doubt& doubt) {
    doubt.first = UINT64_MAX;
    for_each_running([&](uint64 id, bool is_prepared) {
      if (is_prepared) doubt = {0, std::min(doubt.first, id), std::max(doubt.last, id)};
    });
  });
}

void doubt_all_samples(FullTransactionId transaction) {
  if (server_doubt != nullptr) under_area_lock([&] { server_doubt->add(transaction); });
}

int find_doubted(const std::array<Doubt, 2>& doubts, FullTransactionId** transactions) {
  *transactions = make<FullTransactionId>(ProcGlobal->allProcCount + max_prepared_xacts);
  int count = 0;
  for_each_running([&](uint64 id, bool /*is_prepared*/) {
    const auto covers = [&](const Doubt& doubt) { return doubt.first <= id && id <= doubt.last; };
    if (covers(doubts[0]) || covers(doubts[1]))
      (*transactions)[count++] = FullTransactionIdFromU64(id);
  });
  return count;
}

}  // namespace rsjoin

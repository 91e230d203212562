// A doubt is a writer's word that it commits changes which are not in the queue.
//
// Raising one needs no allocation, so a writer can always do it. An index that was built before the
// doubt is void. A build that starts after it may still be too early, since the doubted transaction
// may commit only later, so the build has to watch that transaction.
#pragma once

#include "pg/memory/area.h"

namespace rsjoin {

// Under the area lock.
struct Doubt {
  uint64 count;
  uint64 first, last;  // the full ids of the doubted transactions are in this range

  void add(FullTransactionId transaction);
};

// The doubt about all samples, for a writer that could not even reach a sample's own. Null until
// find_server_doubt, which must not be called during recovery.
extern Doubt* server_doubt;
void find_server_doubt();
// Does not raise.
void doubt_all_samples(FullTransactionId transaction);

// Writes the running transactions that either doubt may mean, and returns their number.
int find_doubted(const std::array<Doubt, 2>& doubts, FullTransactionId** transactions);

// The latest transaction up to `next` with this 32-bit id.
inline uint64 widen(TransactionId transaction, FullTransactionId next) {
  return U64FromFullTransactionId(next) -
         static_cast<uint32>(XidFromFullTransactionId(next) - transaction);
}

}  // namespace rsjoin

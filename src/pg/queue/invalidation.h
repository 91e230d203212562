// An invalidation records that a transaction commits changes which are not in the queue.
//
// Raising one needs no allocation, so a writer can always do it. An index that was built before the
// invalidation is void. A build that starts after it may still be too early, since the invalidating
// transaction may commit only later, so the build has to watch that transaction.
#pragma once

#include "pg/memory/shared_area.h"

namespace rsjoin {

// Under the area lock.
struct Invalidation {
  uint64 count;
  uint64 first, last;  // the full ids of the invalidating transactions are in this range

  void add(FullTransactionId transaction);
};

// The invalidation of all samples, for a writer that could not reach its sample's entry. Null
// until attach_global_invalidation, which must not be called during recovery.
extern Invalidation* global_invalidation;
void attach_global_invalidation();
// Does not raise.
void invalidate_all_samples(FullTransactionId transaction);

// Lists the running transactions in the range of either invalidation, and returns their number.
int find_invalidating_xacts(const std::array<Invalidation, 2>& invalidations,
                            FullTransactionId** transactions);

// The latest transaction up to `next` with this 32-bit id.
inline uint64 widen(TransactionId transaction, FullTransactionId next) {
  return U64FromFullTransactionId(next) -
         static_cast<uint32>(XidFromFullTransactionId(next) - transaction);
}

}  // namespace rsjoin

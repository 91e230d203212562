// The locks that a build or a draw takes before its snapshot.
//
// TRUNCATE and rewrites are not MVCC-safe, so a table is best locked before the snapshot that reads
// it. But all connections share one lock table, and a few builds over thousands of partitions would
// fill it. So only some relations are locked here. RelationOpener locks the others while they are
// read, and raises if one is busy or has changed. The work then starts again, with that relation
// among those that are locked here:
//
//   TableLocks locks(view, core, InnerViews::kIgnore);
//   locks.read([&] {
//     const Definition& definition = locks.acquire();
//     ... take a snapshot, and read ...
//     locks.release();
//   });
#pragma once

#include "pg/definition/definition.h"
#include "pg/engine/sampler_handle.h"
#include "pg/support/subxact.h"

namespace rsjoin {

// How many relations are locked beforehand, and how many more may be open at once. The two together
// are one connection's share of the lock table.
inline int lock_budget() { return max_locks_per_xact / 2; }

// Whether to lock the views that the query reads, too. A shared index has no need of that, since
// its fingerprint is compared again before anyone reads it.
enum class InnerViews : uint8 { kIgnore, kLock };

class TableLocks {
 public:
  TableLocks(Oid view, SamplerHandle& core, InnerViews views)
      : view_(view), core_(core), views_(views) {}

  // Waits for the locks, and returns the sample's definition under them.
  const Definition& acquire();
  void release();

  // Runs `body` in a subtransaction, and again whenever a relation was busy or had changed.
  template <class Body>
  void read(Body body) {
    while (ErrorData* error = try_in_subxact(body))
      if (!should_retry(*error)) ReThrowError(error);
  }

 private:
  List* choose_relations(const Definition& definition) const;
  bool should_retry(const ErrorData& error);

  Oid view_;
  SamplerHandle& core_;
  InnerViews views_;
  List* held_ = NIL;
  List* contended_ = NIL;  // the relations that ended earlier tries, the latest first
  int changes_ = 0;        // the tries that a changed relation ended
};

}  // namespace rsjoin

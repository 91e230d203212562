#include "pg/state/version_check.h"

#include "pg/queue/invalidation.h"

namespace rsjoin {
namespace {

// The fixed memory of 0.1.0, which checks its size.
struct OldAnchor {
  LWLock lock;
  dsa_handle area;
  volatile dsa_pointer processes;  // set before its first commit or read
  Invalidation invalidation;
  std::array<uint64, 67> rest;
};

// It is set up as 0.1.0 would, for a connection that has loaded that library but not used it yet.
OldAnchor& old_anchor() {
  static OldAnchor* found = nullptr;
  if (found != nullptr) return *found;
  attach_global_invalidation();
  return *(found = fixed_memory<OldAnchor>("rsjoin", [](OldAnchor& fresh) {
             LWLockInitialize(&fresh.lock, shared_header->lock.tranche);
             fresh.invalidation = *global_invalidation;
           }));
}

}  // namespace

bool predecessor_has_run() { return !RecoveryInProgress() && old_anchor().processes != 0; }

void require_restart(int level, const char* consequence) {
  if (predecessor_has_run())
    ereport(level, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("the server has run another version of rsjoin since it started"),
            errdetail("%s", consequence), errhint("Restart the server."));
}

void invalidate_predecessor() {
  OldAnchor& old = old_anchor();
  LWLockAcquire(&old.lock, LW_EXCLUSIVE);
  old.invalidation.add(GetTopFullTransactionId());
  LWLockRelease(&old.lock);
}

}  // namespace rsjoin

#include "pg/queue/apply_lock.h"

#include "pg/memory/shared_area.h"

namespace rsjoin {
namespace {

// An object lock that no command takes: there is no column with this number.
LOCKTAG apply_tag(Oid view) {
  LOCKTAG tag;
  SET_LOCKTAG_OBJECT(tag, MyDatabaseId, RelationRelationId, view, 0x7273);
  return tag;
}

}  // namespace

bool lock_apply(Oid view, bool wait, LockDuration scope) {
  Assert(!holds_area_lock());
  const LOCKTAG tag = apply_tag(view);
  return LockAcquire(&tag, ExclusiveLock, scope == LockDuration::kSession, !wait) !=
         LOCKACQUIRE_NOT_AVAIL;
}

void unlock_apply(Oid view, LockDuration scope) {
  Assert(holds_apply_lock(view));
  const LOCKTAG tag = apply_tag(view);
  LockRelease(&tag, ExclusiveLock, scope == LockDuration::kSession);
}

bool holds_apply_lock(Oid view) {
  const LOCKTAG tag = apply_tag(view);
  return compat::holds_lock(&tag, ExclusiveLock);
}

}  // namespace rsjoin

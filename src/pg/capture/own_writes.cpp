#include "pg/capture/own_writes.h"

#include "pg/capture/change_buffer.h"
#include "pg/support/locks.h"

extern "C" {
#include "commands/trigger.h"
}

namespace rsjoin {

bool has_own_writes(const Definition& definition) {
  if (!TransactionIdIsValid(GetTopTransactionIdIfAny())) return false;
  // The buffer lacks the writes whose trigger was not there yet, was disabled or has yet to fire,
  // and a TRUNCATE or a rewrite. So the catalogs and this transaction's locks are asked too.
  if (has_buffered_changes(definition) || definition.own_ddl ||
      (definition.paused && holds_any(definition.relations, RowExclusiveLock)))
    return true;
  for (const Oid leaf : each<Oid>(definition.leaves))
    if (AfterTriggerPendingOnRel(leaf)) return true;
  return holds_any(definition.relations, AccessExclusiveLock);
}

}  // namespace rsjoin

#include "pg/capture/own_writes.h"

#include "pg/capture/change_buffer.h"
#include "pg/support/locks.h"

extern "C" {
#include "commands/trigger.h"
}

namespace rsjoin {

bool has_own_writes(const Definition& definition) {
  if (!TransactionIdIsValid(GetTopTransactionIdIfAny())) return false;
  // Writes that no trigger has recorded: it was disabled, was not there yet, or has yet to fire.
  if (has_buffered_changes(definition) || definition.own_ddl ||
      (definition.paused && holds_any(definition.relations, RowExclusiveLock)))
    return true;
  for (const Oid leaf : each<Oid>(definition.leaves))
    if (AfterTriggerPendingOnRel(leaf)) return true;
  return holds_any(definition.relations, AccessExclusiveLock);
}

}  // namespace rsjoin

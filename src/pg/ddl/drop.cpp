#include "pg/ddl/drop.h"

#include "pg/ddl/cascade.h"
#include "pg/ddl/triggers.h"
#include "pg/shards/shard_reader.h"
#include "pg/support/locks.h"

extern "C" {
#include "catalog/dependency.h"
}

namespace rsjoin {
namespace {

List* clones_in(const Cascade& cascade) {
  List* clones = NIL;
  for (FormData_pg_trigger* trigger : each<FormData_pg_trigger*>(cascade.triggers))
    if (OidIsValid(trigger->tgparentid)) clones = lappend(clones, trigger);
  return clones;
}

// Dropping a leaf partition takes only that table's own clones, and needs no help.
List* relations_to_lock(const Cascade& cascade) {
  for (const FormData_pg_trigger* trigger : each<FormData_pg_trigger*>(cascade.triggers))
    if (!OidIsValid(trigger->tgparentid) ||
        get_rel_relkind(trigger->tgrelid) == RELKIND_PARTITIONED_TABLE)
      return cascade.relations;
  return NIL;
}

// Locks what the drop will need, and drops the clones that it would come to.
//
// Names, rights and dependencies can all change during the wait for a lock, so the search is
// repeated until it agrees with the locks that are held. If the drop fails later on, the clones
// come back with the rollback.
template <class FindTargets>
Cascade prepare(FindTargets find_targets) {
  for (const List* locked = NIL;;) {
    const Cascade cascade = find_cascade(find_targets());
    const List* needed = relations_to_lock(cascade);
    if (equal(needed, locked)) {
      if (locked != NIL) drop_triggers(clones_in(cascade));
      return cascade;
    }
    unlock_all(locked, AccessExclusiveLock);
    lock_all(locked = needed, AccessExclusiveLock);
  }
}

}  // namespace

// Shards may be slow, so their samples are dropped before any lock is taken. Should the drop then
// fail, the next merge creates them again.
void prepare_for_drop(Node* command) {
  for (const Oid view : each<Oid>(find_cascade(targets_of(command)).samples))
    drop_shard_samples(view);
  prepare([&] { return targets_of(command); });
}

void drop_samples(const List* views) {
  DropTargets targets{NIL, DROP_CASCADE};
  for (const Oid view : each<Oid>(views)) targets.add(RelationRelationId, view);
  // Another sample may use a view or a type that goes with one of these.
  const Cascade cascade = prepare([&] { return targets; });
  for (const Oid view : each<Oid>(list_concat_copy(views, cascade.samples))) {
    if (!is_sample(view)) continue;
    ereport(NOTICE, errmsg("drop cascades to sample %s", name_of(view)));
    const ObjectAddress address = {RelationRelationId, view, 0};
    performDeletion(&address, DROP_CASCADE, 0);
    CommandCounterIncrement();
  }
}

void lock_for_drop(Oid view) {
  lock_all(lcons_oid(view, triggered_tables(lappend_oid(NIL, view))), AccessExclusiveLock);
}

}  // namespace rsjoin

#include "pg/ddl/triggers.h"

#include "pg/catalog/samples_above.h"
#include "pg/ddl/execute.h"
#include "pg/support/locks.h"
#include "pg/support/subxact.h"

extern "C" {
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/partition.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
}

namespace rsjoin {
namespace {

// Visits the triggers of a table, or those of all tables if it is InvalidOid.
template <class Visit>
void for_each_trigger(Oid table, Visit visit) {
  scan_catalog(
      TriggerRelationId, OidIsValid(table) ? TriggerRelidNameIndexId : InvalidOid,
      OidIsValid(table) ? Anum_pg_trigger_tgrelid : 0, table,
      [&](HeapTuple row, Relation /*catalog*/) { visit(*form_of<FormData_pg_trigger>(row), row); });
}

// Visits the capture triggers of a table and of its partitions, parents first.
template <class Visit>
void for_each_capture(Oid table, Visit visit) {
  Assert(OidIsValid(table));
  for (const Oid relation : each<Oid>(find_all_inheritors(table, NoLock, nullptr))) {
    for_each_trigger(relation, [&](const FormData_pg_trigger& trigger, HeapTuple row) {
      if (is_capture_trigger(trigger)) visit(trigger, row);
    });
  }
}

// A constraint trigger also needs its name for a constraint, and renaming one does not rename the
// other.
bool is_name_taken(const char* name) {
  bool is_taken = false;
  for_each_trigger(InvalidOid, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    is_taken |= strcmp(NameStr(trigger.tgname), name) == 0;
  });
  scan_catalog(
      ConstraintRelationId, InvalidOid, 0, InvalidOid, [&](HeapTuple row, Relation /*catalog*/) {
        is_taken |= strcmp(NameStr(form_of<FormData_pg_constraint>(row)->conname), name) == 0;
      });
  return is_taken;
}

// The name is unique in the database, since any table may become a partition of another.
char* choose_name(Oid view, Oid table) {
  for (int number = 0;; number++) {
    char* name = makeObjectName(psprintf("rsjoin_%s", name_of(view)), name_of(table),
                                number == 0 ? nullptr : psprintf("%d", number));
    if (!is_name_taken(name)) return name;
  }
}

void add_trigger(Oid view, Oid table) {
  const char* schema = get_namespace_name(require_sample(view).schema);
  CreateTrigStmt* statement = makeNode(CreateTrigStmt);
  statement->trigname = choose_name(view, table);
  statement->isconstraint = true;
  statement->row = true;
  statement->timing = TRIGGER_TYPE_AFTER;
  statement->events = kTriggerType & TRIGGER_TYPE_EVENT_MASK;
  statement->funcname =
      lappend(lappend(NIL, makeString(pstrdup(schema))), makeString(pstrdup("rsjoin_capture")));
  // As with SELECT, the privilege on a partitioned table stands for its partitions.
  as_superuser([&] {
    CreateTriggerFiringOn(statement, nullptr, table, view, InvalidOid, InvalidOid, InvalidOid,
                          InvalidOid, nullptr, false, false, TRIGGER_FIRES_ALWAYS);
  });
  CommandCounterIncrement();
  add_conditions(table);
  // Granted now, the privilege spares those who add partitions a wait for one another.
  for (const Oid relation : each<Oid>(find_all_inheritors(table, NoLock, nullptr)))
    if (get_rel_relkind(relation) == RELKIND_PARTITIONED_TABLE)
      allow_cloning(relation, owner_of(relation));
}

// A foreign table cannot have the trigger, and so neither can a table above it.
void add_triggers(Oid view, Oid relation) {
  const Definition& definition = definition_of(view);
  for (const Table* table = definition.tables.data();
       table != &definition.tables[definition.table_count]; table++) {
    if (table->relation != relation || !table->is_sharded()) continue;
    for (const LeafTable* leaf : each<LeafTable*>(table->leaves))
      if (!OidIsValid(leaf->trigger)) add_trigger(view, leaf->relation);
    return;
  }
  add_trigger(view, relation);
}

// Writes to pg_trigger directly. No command gives a trigger a condition, and ALTER TABLE would need
// the table's owner.
void update_trigger(HeapTuple row, int column, Datum value) {
  Relation catalog = table_open(TriggerRelationId, RowExclusiveLock);
  bool is_null = false;
  HeapTuple changed =
      heap_modify_tuple_by_cols(row, RelationGetDescr(catalog), 1, &column, &value, &is_null);
  CatalogTupleUpdate(catalog, &changed->t_self, changed);
  table_close(catalog, RowExclusiveLock);
  CacheInvalidateRelcacheByRelid(form_of<FormData_pg_trigger>(row)->tgrelid);
}

bool lacks_trigger(Oid view, const Table& table) {
  for (const LeafTable* leaf : each<LeafTable*>(table.leaves))
    if (!OidIsValid(leaf->trigger)) return true;
  if (table.is_sharded()) return false;
  // Partitions that come later need the parent's.
  bool found = !table.with_children;
  for_each_trigger(table.relation, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    found |= trigger.tgconstrrelid == view;
  });
  return !found;
}

bool misses_replicated_writes(Oid view, const Table& table) {
  bool found = false;
  for_each_capture(table.relation, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    found |= trigger.tgconstrrelid == view && trigger.tgenabled == TRIGGER_FIRES_ON_ORIGIN;
  });
  return found;
}

// GRANT locks nothing, and fails if it has to wait for another change to the same row of pg_class.
// That change may even be this very grant, so this looks at the privileges again after each try.
void grant_trigger(Oid view, Oid grantee, Oid role) {
  const auto row_version = [&] {
    return HeapTupleHeaderGetRawXmin(SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(view))->t_data);
  };
  LockRelationOid(view, AccessShareLock);  // which keeps its name, and which cloning takes anyway
  while (is_sample(view) && pg_class_aclcheck(view, role, ACL_TRIGGER) != ACLCHECK_OK) {
    const TransactionId version = row_version();
    ErrorData* error = try_in_subxact([&] {
      as_superuser([&] {
        execute(psprintf("GRANT TRIGGER ON %s TO %s", qualified_name(view),
                         quote_identifier(GetUserNameFromId(grantee, false))));
      });
    });
    if (error == nullptr) return;
    AcceptInvalidationMessages();
    if (row_version() == version) ReThrowError(error);
  }
}

// The triggers for which `is_chosen` holds, with their clones, on this table and its partitions.
template <class IsChosen>
List* with_clones(Oid table, IsChosen is_chosen) {
  List* triggers = NIL;
  List* parents = NIL;
  for_each_capture(table, [&](const FormData_pg_trigger& trigger, HeapTuple row) {
    if (!(trigger.tgrelid == table ? is_chosen(trigger)
                                   : list_member_oid(parents, trigger.tgparentid)))
      return;
    triggers = lappend(triggers, GETSTRUCT(heap_copytuple(row)));
    if (get_rel_relkind(trigger.tgrelid) == RELKIND_PARTITIONED_TABLE)
      parents = lappend_oid(parents, trigger.oid);
  });
  return triggers;
}

}  // namespace

bool is_capture_trigger(const FormData_pg_trigger& trigger) {
  return OidIsValid(trigger.tgconstrrelid) && is_our_function(trigger.tgfoid, "rsjoin_capture");
}

List* triggered_tables(const List* views) {
  Assert(!list_member_oid(views, InvalidOid));
  List* tables = NIL;
  for_each_trigger(InvalidOid, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    if (list_member_oid(views, trigger.tgconstrrelid))
      tables = lappend_oid(tables, trigger.tgrelid);
  });
  return tables;
}

List* check_trigger_privileges(const Definition& definition) {
  for (int i = 0; i < definition.table_count; i++) {
    const Oid table = definition.tables[i].relation;
    if (pg_class_aclcheck(table, GetUserId(), ACL_TRIGGER) != ACLCHECK_OK)
      ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
              errmsg("permission denied for table %s", name_of(table)),
              errhint("A sample's owner needs the TRIGGER privilege on its tables."));
  }
  return list_concat_copy(definition.partitioned, definition.leaves);
}

void complete_triggers(Oid view) {
  const auto find_table = [&](bool (*test)(Oid, const Table&)) -> Oid {
    const Definition& definition = definition_of(view);
    for (int i = 0; i < definition.table_count; i++)
      if (test(view, definition.tables[i])) return definition.tables[i].relation;
    return InvalidOid;
  };
  if (!OidIsValid(find_table(lacks_trigger)) && !OidIsValid(find_table(misses_replicated_writes)))
    return;
  lock_all(check_trigger_privileges(definition_of(view)), ShareRowExclusiveLock);
  // A trigger on one table also serves those of its partitions that the query names.
  for (int added = 0; added < RS_MAX_BASERELS && OidIsValid(find_table(lacks_trigger)); added++)
    add_triggers(view, find_table(lacks_trigger));
  const Definition& definition = definition_of(view);
  for (int i = 0; i < definition.table_count; i++) fire_always(definition.tables[i].relation);
}

void add_to_local_partitions(Oid table) {
  List* views = NIL;
  for (const Oid above :
       each<Oid>(get_rel_relispartition(table) ? get_partition_ancestors(table) : NIL))
    views = list_concat_unique_oid(views, samples_above(above));
  for (const Oid view : each<Oid>(views))
    for (const Oid leaf : each<Oid>(find_all_inheritors(table, NoLock, nullptr))) {
      bool has_trigger = get_rel_relkind(leaf) != RELKIND_RELATION;
      for_each_trigger(leaf, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
        has_trigger |= trigger.tgconstrrelid == view;
      });
      if (has_trigger) continue;
      // A sample that is broken must not make the command fail.
      try_in_subxact([&] {
        // It need not be sharded any more: its last foreign partition may have gone.
        if (list_member_oid(definition_of(view).leaves, leaf)) add_trigger(view, leaf);
      });
    }
}

void add_conditions(Oid table) {
  for_each_capture(table, [](const FormData_pg_trigger& trigger, HeapTuple row) {
    const Oid function =
        find_our_function(get_func_namespace(trigger.tgfoid), "rsjoin_must_fire", {});
    if (!OidIsValid(function) || !heap_attisnull(row, Anum_pg_trigger_tgqual, nullptr)) return;
    Node* condition =
        as_node(makeFuncExpr(function, BOOLOID, NIL, InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL));
    update_trigger(row, Anum_pg_trigger_tgqual, CStringGetTextDatum(nodeToString(condition)));
    const ObjectAddress address = {TriggerRelationId, trigger.oid, 0};
    recordDependencyOnExpr(&address, condition, NIL, DEPENDENCY_NORMAL);
  });
  CommandCounterIncrement();
}

void fire_always(Oid table) {
  for_each_capture(table, [](const FormData_pg_trigger& trigger, HeapTuple row) {
    if (trigger.tgenabled == TRIGGER_FIRES_ON_ORIGIN && keeps_writers_out(trigger.tgrelid))
      update_trigger(row, Anum_pg_trigger_tgenabled, CharGetDatum(TRIGGER_FIRES_ALWAYS));
  });
  CommandCounterIncrement();
}

void allow_cloning(Oid parent, Oid role) {
  if (!compat::owns_relation(parent, role)) return;
  List* views = NIL;
  for_each_trigger(parent, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    if (is_capture_trigger(trigger) && is_sample(trigger.tgconstrrelid) &&
        pg_class_aclcheck(trigger.tgconstrrelid, role, ACL_TRIGGER) != ACLCHECK_OK)
      views = lappend_oid(views, trigger.tgconstrrelid);
  });
  for (const Oid view : each<Oid>(views)) grant_trigger(view, owner_of(parent), role);
}

void drop_triggers(const List* triggers) {
  // Without these dependencies, each clone can be dropped on its own.
  for (const FormData_pg_trigger* trigger : each<FormData_pg_trigger*>(triggers)) {
    deleteDependencyRecordsForClass(TriggerRelationId, trigger->oid, TriggerRelationId,
                                    DEPENDENCY_PARTITION_PRI);
    deleteDependencyRecordsForClass(TriggerRelationId, trigger->oid, RelationRelationId,
                                    DEPENDENCY_PARTITION_SEC);
  }
  CommandCounterIncrement();
  for (const FormData_pg_trigger* trigger : each<FormData_pg_trigger*>(triggers)) {
    const ObjectAddress address = {TriggerRelationId, trigger->oid, 0};
    const ObjectAddress constraint = {ConstraintRelationId, trigger->tgconstraint, 0};
    performDeletion(&address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
    // Any command that names one of the two locks the table first, so the table's lock is enough.
    Assert(holds_lock(trigger->tgrelid, AccessExclusiveLock));
    ReleaseDeletionLock(&address);
    if (OidIsValid(constraint.objectId)) ReleaseDeletionLock(&constraint);
  }
}

void drop_triggers_of(Oid view, const Definition* kept) {
  Assert(holds_lock(view, AccessExclusiveLock));
  const auto is_original = [&](const FormData_pg_trigger& trigger) {
    return trigger.tgconstrrelid == view && !OidIsValid(trigger.tgparentid);
  };
  List* tables = NIL;
  for_each_trigger(InvalidOid, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    if (is_original(trigger)) tables = list_append_unique_oid(tables, trigger.tgrelid);
  });
  for (int i = 0; kept != nullptr && i < kept->table_count; i++)
    tables = list_delete_oid(tables, kept->tables[i].relation);
  if (kept != nullptr && kept->is_sharded()) tables = list_difference_oid(tables, kept->leaves);
  for (const Oid table : each<Oid>(tables)) drop_triggers(with_clones(table, is_original));
}

void drop_detached_clones(Oid table) {
  if (get_rel_relispartition(table)) return;
  drop_triggers(with_clones(
      table, [](const FormData_pg_trigger& trigger) { return OidIsValid(trigger.tgparentid); }));
  // A sharded sample puts its triggers on the leaves themselves, so those are not clones.
  const auto is_unused = [](const FormData_pg_trigger& trigger) {
    bool is_used = true;
    if (!OidIsValid(trigger.tgparentid))
      try_in_subxact([&] {
        is_used = list_member_oid(definition_of(trigger.tgconstrrelid).leaves, trigger.tgrelid);
      });
    return !is_used;
  };
  for (const Oid leaf : each<Oid>(find_all_inheritors(table, NoLock, nullptr)))
    if (get_rel_relkind(leaf) == RELKIND_RELATION) drop_triggers(with_clones(leaf, is_unused));
}

}  // namespace rsjoin

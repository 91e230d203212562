// A sample's triggers are constraint triggers FROM its view. So they are cloned to partitions, are
// dumped, know their sample, and go away with it.
#include "pg/ddl/ddl.h"
#include "pg/support/locks.h"

extern "C" {
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "commands/trigger.h"
#include "parser/parse_func.h"
}

namespace rsjoin {
namespace {

template <class Visit>
void for_each_trigger(Oid table, Visit visit) {
  scan_catalog(TriggerRelationId, OidIsValid(table) ? TriggerRelidNameIndexId : InvalidOid,
               OidIsValid(table) ? Anum_pg_trigger_tgrelid : 0, table,
               [&](HeapTuple row, Relation catalog) {
                 visit(*form_of<FormData_pg_trigger>(row), row, catalog);
               });
}

// Unique in the database, since any table may become a partition of another.
char* choose_name(Oid view, Oid table) {
  for (int number = 0;; number++) {
    char* name = makeObjectName(psprintf("rsjoin_%s", name_of(view)), name_of(table),
                                number == 0 ? nullptr : psprintf("%d", number));
    bool is_taken = false;
    for_each_trigger(InvalidOid, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/,
                                     Relation /*catalog*/) {
      is_taken |= strcmp(NameStr(trigger.tgname), name) == 0;
    });
    if (!is_taken) return name;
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
}

// Visits the capture triggers of a table and of its partitions.
template <class Visit>
void for_each_capture(Oid table, Visit visit) {
  for (const Oid relation : each<Oid>(find_all_inheritors(table, NoLock, nullptr))) {
    for_each_trigger(relation, [&](const FormData_pg_trigger& trigger, HeapTuple row,
                                   Relation /*catalog*/) {
      if (OidIsValid(trigger.tgconstrrelid) && is_our_function(trigger.tgfoid, "rsjoin_capture"))
        visit(trigger, row);
    });
  }
}

// No command changes just these fields of a trigger.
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
  // Partitions that come later need the parent's.
  bool found = !table.with_children;
  for_each_trigger(table.relation,
                   [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/,
                       Relation /*catalog*/) { found |= trigger.tgconstrrelid == view; });
  return !found;
}

}  // namespace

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

void add_triggers(Oid view) {
  const auto find_lacking = [&]() -> Oid {
    const Definition& definition = definition_of(view);
    for (int i = 0; i < definition.table_count; i++)
      if (lacks_trigger(view, definition.tables[i])) return definition.tables[i].relation;
    return InvalidOid;
  };
  if (OidIsValid(find_lacking()))
    lock_all(check_trigger_privileges(definition_of(view)), ShareRowExclusiveLock);
  for (int added = 0; added < RS_MAX_BASERELS && OidIsValid(find_lacking()); added++)
    add_trigger(view, find_lacking());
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

void drop_triggers(Oid view, const Definition* kept) {
  ObjectAddresses* triggers = new_object_addresses();
  for_each_trigger(
      InvalidOid, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/, Relation /*catalog*/) {
        if (trigger.tgconstrrelid != view || OidIsValid(trigger.tgparentid) ||
            !is_our_function(trigger.tgfoid, "rsjoin_capture"))
          return;
        for (int i = 0; kept != nullptr && i < kept->table_count; i++)
          if (kept->tables[i].relation == trigger.tgrelid) return;
        const ObjectAddress address = {TriggerRelationId, trigger.oid, 0};
        add_exact_object_address(&address, triggers);
      });
  performMultipleDeletions(triggers, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
  CommandCounterIncrement();
}

void fire_always(Oid table) {
  for_each_capture(table, [](const FormData_pg_trigger& trigger, HeapTuple row) {
    // Only what this transaction enabled: it then holds the table's lock.
    if (trigger.tgenabled != TRIGGER_FIRES_ON_ORIGIN ||
        !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(row->t_data)))
      return;
    update_trigger(row, Anum_pg_trigger_tgenabled, CharGetDatum(TRIGGER_FIRES_ALWAYS));
  });
  CommandCounterIncrement();
}

void allow_cloning(Oid parent) {
  if (!compat::owns_relation(parent, GetUserId())) return;
  const Oid owner = owner_of(parent);
  List* views = NIL;
  for_each_trigger(
      parent, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/, Relation /*catalog*/) {
        if (is_our_function(trigger.tgfoid, "rsjoin_capture") && is_sample(trigger.tgconstrrelid) &&
            pg_class_aclcheck(trigger.tgconstrrelid, GetUserId(), ACL_TRIGGER) != ACLCHECK_OK)
          views = lappend_oid(views, trigger.tgconstrrelid);
      });
  for (const Oid view : each<Oid>(views)) {
    as_superuser([&] {
      execute(psprintf("GRANT TRIGGER ON %s TO %s", qualified_name(view),
                       quote_identifier(GetUserNameFromId(owner, false))));
    });
  }
}

void drop_clones(Oid table) {
  if (get_rel_relispartition(table)) return;
  ObjectAddresses* clones = new_object_addresses();
  for_each_capture(table, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/) {
    if (trigger.tgrelid != table || !OidIsValid(trigger.tgparentid)) return;
    deleteDependencyRecordsForClass(TriggerRelationId, trigger.oid, TriggerRelationId,
                                    DEPENDENCY_PARTITION_PRI);
    deleteDependencyRecordsForClass(TriggerRelationId, trigger.oid, RelationRelationId,
                                    DEPENDENCY_PARTITION_SEC);
    const ObjectAddress clone = {TriggerRelationId, trigger.oid, 0};
    add_exact_object_address(&clone, clones);
  });
  CommandCounterIncrement();
  performMultipleDeletions(clones, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
}

List* triggered_tables(const List* views) {
  List* tables = NIL;
  for_each_trigger(
      InvalidOid, [&](const FormData_pg_trigger& trigger, HeapTuple /*row*/, Relation /*catalog*/) {
        if (list_member_oid(views, trigger.tgconstrrelid))
          tables = lappend_oid(tables, trigger.tgrelid);
      });
  return tables;
}

void lock_for_drop(const List* views) {
  if (views != NIL) lock_all(list_concat_copy(views, triggered_tables(views)), AccessExclusiveLock);
}

}  // namespace rsjoin

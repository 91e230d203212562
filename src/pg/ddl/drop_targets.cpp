#include "pg/ddl/drop_targets.h"

#include "pg/support/nodes.h"
#include "pg/support/subxact.h"

extern "C" {
#include "catalog/catalog.h"
#include "catalog/dependency.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_shdepend.h"
}

namespace rsjoin {
namespace {

bool owns_schema(Oid schema) {
  HeapTuple row = SearchSysCacheCopy1(NAMESPACEOID, ObjectIdGetDatum(schema));
  return row != nullptr &&
         has_privs_of_role(GetUserId(), form_of<FormData_pg_namespace>(row)->nspowner);
}

bool is_relation(ObjectType type) {
  return type == OBJECT_TABLE || type == OBJECT_VIEW || type == OBJECT_MATVIEW ||
         type == OBJECT_FOREIGN_TABLE || type == OBJECT_SEQUENCE || type == OBJECT_INDEX;
}

// An object may be dropped by its owner, or by the owner of its schema.
DropTargets named_objects(const DropStmt& command) {
  DropTargets targets{NIL, command.behavior};
  for (Node* name : each<Node*>(command.objects)) {
    if (is_relation(command.removeType)) {
      const Oid relation = RangeVarGetRelid(makeRangeVarFromNameList(castNode(List, name)), NoLock,
                                            command.missing_ok);
      if (!OidIsValid(relation)) continue;
      if (get_relkind_objtype(get_rel_relkind(relation)) != command.removeType) return {};
      if (!compat::owns_relation(relation, GetUserId()) &&
          !owns_schema(get_rel_namespace(relation)))
        return {};
      targets.add(RelationRelationId, relation);
      continue;
    }
    // This lookup insists on a lock, though on a weaker one than the command takes before its own
    // check of the rights.
    Relation table = nullptr;
    const ObjectAddress object =
        get_object_address(command.removeType, name, &table, AccessShareLock, command.missing_ok);
    if (!OidIsValid(object.objectId)) continue;
    if (!owns_schema(get_object_namespace(&object)))
      check_object_ownership(GetUserId(), command.removeType, object, name, table);
    if (table != nullptr) table_close(table, NoLock);
    targets.add(object.classId, object.objectId);
  }
  return targets;
}

DropTargets owned_objects(const DropOwnedStmt& command) {
  DropTargets targets{NIL, command.behavior};
  for (const RoleSpec* name : each<RoleSpec*>(command.roles)) {
    const Oid role = get_rolespec_oid(name, false);
    if (!has_privs_of_role(GetUserId(), role) || IsPinnedObject(AuthIdRelationId, role)) return {};
    scan_catalog(SharedDependRelationId, InvalidOid, Anum_pg_shdepend_refobjid, role,
                 [&](HeapTuple row, Relation /*catalog*/) {
                   const auto& link = *form_of<FormData_pg_shdepend>(row);
                   if (link.deptype == SHARED_DEPENDENCY_OWNER && link.dbid == MyDatabaseId)
                     targets.add(link.classid, link.objid);
                 });
  }
  return targets;
}

// The column goes from the table, and from the children that have it only by inheritance.
void add_column(DropTargets& targets, Oid table, const char* name, bool with_children) {
  check_stack_depth();
  const AttrNumber column = get_attnum(table, name);
  if (column <= 0) return;
  targets.add(RelationRelationId, table, column);
  if (!with_children) return;
  for (const Oid child : each<Oid>(find_inheritance_children(table, NoLock))) {
    HeapTuple row = SearchSysCacheCopyAttName(child, name);
    if (row != nullptr && form_of<FormData_pg_attribute>(row)->attinhcount == 1 &&
        !form_of<FormData_pg_attribute>(row)->attislocal)
      add_column(targets, child, name, true);
  }
}

// An attribute of a composite type is also a column of the tables that were created OF that type.
void add_typed_columns(DropTargets& targets, Oid composite, const char* name) {
  scan_catalog(RelationRelationId, InvalidOid, Anum_pg_class_reloftype, get_rel_type_id(composite),
               [&](HeapTuple row, Relation /*catalog*/) {
                 add_column(targets, form_of<FormData_pg_class>(row)->oid, name, true);
               });
}

bool is_cascading_drop(const AlterTableCmd* part) {
  return (part->subtype == AT_DropColumn || part->subtype == AT_DropConstraint) &&
         part->behavior == DROP_CASCADE;
}

// Without CASCADE, no sample can follow a column or a constraint.
DropTargets dropped_parts(const AlterTableStmt& command) {
  const Oid table = RangeVarGetRelid(command.relation, NoLock, true);
  if (!OidIsValid(table) || !compat::owns_relation(table, GetUserId())) return {};
  DropTargets targets{NIL, DROP_CASCADE};
  for (const AlterTableCmd* part : each<AlterTableCmd*>(command.cmds)) {
    if (!is_cascading_drop(part)) continue;
    if (part->subtype == AT_DropColumn) {
      add_column(targets, table, part->name, command.relation->inh);
      if (command.objtype == OBJECT_TYPE) add_typed_columns(targets, table, part->name);
    } else if (const Oid constraint = get_relation_constraint_oid(table, part->name, true)) {
      targets.add(ConstraintRelationId, constraint);
    }
  }
  return targets;
}

}  // namespace

void DropTargets::add(Oid catalog, Oid object, int column) {
  objects = lappend(objects, &(*make<ObjectAddress>() = {catalog, object, column}));
}

DropTargets targets_of(Node* command) {
  if (IsA(command, AlterTableStmt)) return dropped_parts(*castNode(AlterTableStmt, command));
  if (!IsA(command, DropStmt) && !IsA(command, DropOwnedStmt)) return {};
  // An error is left for the command to raise, in its own words. But after a lock timeout, the
  // command would wait for as long again.
  DropTargets targets{};
  ErrorData* error = try_in_subxact(
      [&] {
        targets = IsA(command, DropStmt) ? named_objects(*castNode(DropStmt, command))
                                         : owned_objects(*castNode(DropOwnedStmt, command));
      },
      OnSuccess::kRollBack);
  if (error != nullptr && error->sqlerrcode == ERRCODE_LOCK_NOT_AVAILABLE) ReThrowError(error);
  return targets;
}

}  // namespace rsjoin

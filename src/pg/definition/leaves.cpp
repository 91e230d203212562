// Finds the tables that hold a query's rows, and the triggers that watch them.
#include "pg/definition/derive.h"

extern "C" {
#include "catalog/pg_inherits.h"
#include "commands/trigger.h"
}

namespace rsjoin {
namespace {

List* children_of(Oid parent) {
  List* children = NIL;
  scan_catalog(InheritsRelationId, InheritsParentIndexId, Anum_pg_inherits_inhparent, parent,
               [&](HeapTuple row, Relation /*catalog*/) {
                 const auto* form = form_of<FormData_pg_inherits>(row);
                 if (!form->inhdetachpending) children = lappend_oid(children, form->inhrelid);
               });
  list_sort(children, list_oid_cmp);
  return children;
}

// Anyone may hang the capture function on a table, in any form and any number of times. Only the
// oldest trigger that sees every write counts.
void find_trigger(Definition& definition, Leaf& leaf) {
  HeapTuple chosen = nullptr;
  scan_catalog(TriggerRelationId, TriggerRelidNameIndexId, Anum_pg_trigger_tgrelid, leaf.relation,
               [&](HeapTuple row, Relation catalog) {
                 const auto* form = form_of<FormData_pg_trigger>(row);
                 if (form->tgconstrrelid == definition.view && form->tgtype == kTriggerType &&
                     !form->tgdeferrable && form->tgattr.dim1 == 0 &&
                     heap_attisnull(row, Anum_pg_trigger_tgqual, RelationGetDescr(catalog)) &&
                     (chosen == nullptr || form->oid < leaf.trigger) &&
                     is_our_function(form->tgfoid, "rsjoin_capture")) {
                   chosen = heap_copytuple(row);
                   leaf.trigger = form->oid;
                 }
               });
  track(definition, leaf.trigger);
  if (chosen == nullptr) {
    definition.untriggered = leaf.relation;
    return;
  }
  track_version(definition, chosen);
  definition.paused |= form_of<FormData_pg_trigger>(chosen)->tgenabled != TRIGGER_FIRES_ALWAYS;
}

void add_leaf(Definition& definition, Table& table, const FormData_pg_class& relation) {
  auto* leaf = make<Leaf>();
  leaf->relation = relation.oid;
  leaf->columns = make<AttrNumber>(table.column_count);
  for (int i = 0; i < table.column_count; i++) {
    leaf->columns[i] =
        get_attnum(relation.oid, get_attname(table.relation, table.columns[i].number, false));
    // The partition is being dropped, or the column renamed.
    if (leaf->columns[i] <= 0) {
      definition.valid = false;
      return;
    }
    leaf->last_column = std::max(leaf->last_column, leaf->columns[i]);
  }
  track(definition, static_cast<uint64>(relation.oid) << 32 | relation.relfilenode);
  find_trigger(definition, *leaf);
  table.leaves = lappend(table.leaves, leaf);
  definition.leaves = lappend_oid(definition.leaves, relation.oid);
}

void descend(Definition& definition, Table& table, Oid relation) {
  check_stack_depth();
  HeapTuple row = watch_relation(definition, relation);
  if (row == nullptr) return;  // dropped just now, which also invalidates the parent
  const auto* form = form_of<FormData_pg_class>(row);
  const List* children = table.with_children ? children_of(relation) : NIL;
  if (form->relkind == RELKIND_PARTITIONED_TABLE) {
    if (table.with_children) definition.partitioned = lappend_oid(definition.partitioned, relation);
    for (const Oid child : each<Oid>(children)) descend(definition, table, child);
  } else if (form->relkind != RELKIND_RELATION) {
    refuse(psprintf("foreign tables (partition \"%s\")", NameStr(form->relname)),
           "Join the local partitions by name.");
  } else if (children != NIL) {
    refuse(psprintf("inheritance parents without ONLY (\"%s\")", NameStr(form->relname)),
           "Write ONLY before the table, or use declarative partitioning.");
  } else {
    add_leaf(definition, table, *form);
  }
}

}  // namespace

void find_leaves(Definition& definition) {
  for (int i = 0; i < definition.table_count; i++)
    descend(definition, definition.tables[i], definition.tables[i].relation);
}

}  // namespace rsjoin

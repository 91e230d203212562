// Finds the tables that hold a query's rows, and the triggers that watch them.
#include "pg/catalog/citus.h"
#include "pg/catalog/relations.h"
#include "pg/definition/derive.h"

extern "C" {
#include "catalog/pg_am.h"
#include "commands/trigger.h"
}

namespace rsjoin {
namespace {

// Whether a trigger has no WHEN condition, or just the one that records the rows.
bool misses_no_row(HeapTuple trigger, Relation catalog) {
  bool is_null = false;
  const Datum tree =
      heap_getattr(trigger, Anum_pg_trigger_tgqual, RelationGetDescr(catalog), &is_null);
  if (is_null) return true;
  const void* condition = stringToNode(TextDatumGetCString(tree));
  return is_funcclause(condition) &&
         is_our_function(static_cast<const FuncExpr*>(condition)->funcid, "rsjoin_must_fire");
}

// Anyone may hang the capture function on a table, in any form and any number of times. Only the
// oldest trigger that sees every write counts.
HeapTuple find_trigger(Oid view, Oid leaf) {
  HeapTuple chosen = nullptr;
  scan_catalog(TriggerRelationId, TriggerRelidNameIndexId, Anum_pg_trigger_tgrelid, leaf,
               [&](HeapTuple row, Relation catalog) {
                 const auto* form = form_of<FormData_pg_trigger>(row);
                 if (form->tgconstrrelid == view && form->tgtype == kTriggerType &&
                     !form->tgdeferrable && form->tgattr.dim1 == 0 &&
                     (chosen == nullptr || form->oid < form_of<FormData_pg_trigger>(chosen)->oid) &&
                     is_our_function(form->tgfoid, "rsjoin_capture") && misses_no_row(row, catalog))
                   chosen = heap_copytuple(row);
               });
  return chosen;
}

// All that a definition needs to know of a relation that is, or may be, a leaf.
struct LeafCatalogRows {
  const FormData_pg_class* table;      // null if it was dropped just now
  const FormData_pg_trigger* trigger;  // null if the sample has none on it
  List* children;
  CatalogHash stamp;
};

LeafCatalogRows facts_of(Oid view, Oid relation) {
  LeafCatalogRows facts{};
  HeapTuple row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
  if (row == nullptr) return facts;
  facts.table = form_of<FormData_pg_class>(row);
  facts.children = facts.table->relhassubclass ? children_of(relation) : NIL;
  facts.stamp.note_writer(row);
  facts.stamp.add(uint64{relation} << 32 | facts.table->relfilenode);
  if (HeapTuple trigger = find_trigger(view, relation)) {
    facts.trigger = form_of<FormData_pg_trigger>(trigger);
    facts.stamp.add(facts.trigger->oid);
    facts.stamp.add_version(trigger);
  }
  return facts;
}

// The stamp by which the cache notices that a leaf has changed, or has gained a child. The
// fingerprint leaves the children out, since they do not concern a table that is read with ONLY.
CatalogHash with_children(LeafCatalogRows facts) {
  facts.stamp.add(list_length(facts.children));
  return facts.stamp;
}

void add_leaf(Derivation& definition, Table& table, const LeafCatalogRows& facts) {
  const LeafTable leaf{facts.table->oid, facts.trigger != nullptr ? facts.trigger->oid : InvalidOid,
                       facts.stamp.hash};
  if (facts.trigger == nullptr)
    definition.untriggered = leaf.relation;
  else
    definition.paused |= facts.trigger->tgenabled != TRIGGER_FIRES_ALWAYS;
  definition.fingerprint += leaf.stamp;
  definition.last_trigger = std::max(definition.last_trigger, leaf.trigger);
  if (facts.table->relam != HEAP_TABLE_AM_OID) definition.not_heap = leaf.relation;
  table.leaves = lappend(table.leaves, &(*make<LeafTable>() = leaf));
  definition.leaves = lappend_oid(definition.leaves, leaf.relation);
}

void descend(Derivation& definition, Table& table, Oid relation) {
  check_stack_depth();
  WatchedRelation& watch = definition.watch(relation);
  const LeafCatalogRows facts = facts_of(definition.view, relation);
  // A partition that has just been dropped invalidates its parent, so this will be derived again.
  if (facts.table == nullptr) return;
  definition.stamp.is_own |= facts.stamp.is_own;
  if (facts.table->relkind == RELKIND_PARTITIONED_TABLE) {
    if (!table.with_children) return;
    definition.partitioned = lappend_oid(definition.partitioned, relation);
    for (const Oid child : each<Oid>(facts.children)) descend(definition, table, child);
  } else if (facts.table->relkind == RELKIND_FOREIGN_TABLE) {
    table.foreign_leaves = lappend_oid(table.foreign_leaves, relation);
    definition.stamp.add(relation);
  } else if (table.with_children && facts.children != NIL) {
    refuse(psprintf("inheritance parents without ONLY (\"%s\")", NameStr(facts.table->relname)),
           "Use declarative partitioning. ONLY is allowed, but leaves out the children's rows.");
  } else {
    watch.is_leaf = true;
    watch.stamp = with_children(facts);
    add_leaf(definition, table, facts);
  }
}

}  // namespace

CatalogHash hash_leaf(Oid view, Oid leaf) { return with_children(facts_of(view, leaf)); }

uint64 Definition::fingerprint_up_to(Oid trigger) const {
  uint64 sum = fingerprint;
  for (int i = 0; trigger < last_trigger && i < table_count; i++)
    for (const LeafTable* leaf : each<LeafTable*>(tables[i].leaves))
      if (leaf->trigger > trigger) sum -= leaf->stamp;
  return sum;
}

void find_leaves(Derivation& definition) {
  for (int i = 0; i < definition.table_count; i++) {
    Table& table = definition.tables[i];
    table.is_in_citus = citus_table(table.relation).kind != CitusTable::kNone;
    if (table.is_in_citus)
      definition.stamp.add(table.relation);
    else
      descend(definition, table, table.relation);
    Oid* next = table.triggers = make<Oid>(list_length(table.leaves));
    for (const LeafTable* leaf : each<LeafTable*>(table.leaves)) *next++ = leaf->trigger;
    std::sort(table.triggers, next);
  }
}

}  // namespace rsjoin

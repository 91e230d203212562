#include "pg/engine/relation_opener.h"

#include "pg/support/locks.h"

extern "C" {
#include "access/detoast.h"
}

namespace rsjoin {
namespace {

const LeafTable* find_leaf(const Definition& definition, Oid relation) {
  for (int table = 0; table < definition.table_count; table++)
    for (const LeafTable* leaf : each<LeafTable*>(definition.tables[table].leaves))
      if (leaf->relation == relation) return leaf;
  return nullptr;
}

bool has_external_value(const LeafLayout& layout, TupleTableSlot* row) {
  for (int i = 0; i < layout.layout->column_count; i++) {
    if (layout.layout->columns[i].length != -1) continue;
    bool is_null = false;
    const Datum value = slot_getattr(row, layout.columns[i], &is_null);
    if (!is_null && VARATT_IS_EXTERNAL(DatumGetPointer(value))) return true;
  }
  return false;
}

}  // namespace

// A build has much to lose by starting again, so it sits out a brief lock, such as that with which
// VACUUM shortens a table. It polls, since only those who queue for a lock are part of a deadlock.
void RelationOpener::lock(Oid relation) const {
  constexpr int kPolls = 50;
  constexpr int kPollMicroseconds = 5000;
  for (int polls = 0; !ConditionalLockRelationOid(relation, AccessShareLock); polls++) {
    if (!core_.is_under_table_locks || polls == kPolls) {
      core_.blocked_on = relation;
      ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
              errmsg("could not obtain lock on relation \"%s\"", name_of(relation)));
    }
    pg_usleep(kPollMicroseconds);
    CHECK_FOR_INTERRUPTS();
  }
}

Relation RelationOpener::open_locked(Oid relation) const {
  Relation opened = try_relation_open(relation, NoLock);
  expect(opened != nullptr, relation);
  return opened;
}

// A leaf must have kept its file and its columns, whatever has become of the others. A partitioned
// table is opened to find partitions, so none may have gone.
bool RelationOpener::is_as_defined(Oid table) const {
  if (definition_.valid) return true;
  const Definition& current = definition_of(definition_.view);
  if (&current == &definition_) return true;
  if (current.layout != definition_.layout) return false;
  const LeafTable* before = find_leaf(definition_, table);
  if (before == nullptr)
    return current.fingerprint_up_to(definition_.last_trigger) == definition_.fingerprint;
  const LeafTable* after = find_leaf(current, table);
  return after != nullptr && after->stamp == before->stamp;
}

// A lock that is already held was taken before the snapshot, or has been checked here.
Relation RelationOpener::open_table(Oid table) const {
  const bool was_locked = holds_lock(table, AccessShareLock);
  lock(table);
  expect(was_locked || is_as_defined(table), table);
  return open_locked(table);
}

Relation RelationOpener::open_index(Oid index) const {
  lock(index);
  Relation opened = open_locked(index);
  Assert(holds_lock(opened->rd_index->indrelid, AccessShareLock));
  expect(opened->rd_index->indisvalid, index);
  return opened;
}

List* RelationOpener::lock_toast(Relation table, const LeafLayout& layout,
                                 TupleTableSlot* row) const {
  const Oid toast = table->rd_rel->reltoastrelid;
  if (!OidIsValid(toast) || !has_external_value(layout, row)) return NIL;
  lock(toast);
  Relation opened = open_locked(toast);
  List* indexes = RelationGetIndexList(opened);
  relation_close(opened, NoLock);
  for (const Oid index : each<Oid>(indexes)) lock(index);
  return lappend_oid(indexes, toast);
}

void RelationOpener::unlock_toast(List* locked) {
  unlock_all(locked, AccessShareLock);
  list_free(locked);
}

ChangeRecord RelationOpener::copy_row(Relation table, const LeafLayout& layout,
                                      TupleTableSlot* row) const {
  ChangeRecord record{};
  with_toast_locked(table, layout, row, [&] { record = RowEncoder(layout, row).copy(); });
  return record;
}

// If the definition still stands, another try would end the same way.
void RelationOpener::expect(bool holds, Oid relation) const {
  if (holds) return;
  AcceptInvalidationMessages();
  if (!definition_.valid) core_.blocked_on = relation;
  ereport(ERROR,
          errcode(definition_.valid ? ERRCODE_OBJECT_IN_USE : ERRCODE_T_R_SERIALIZATION_FAILURE),
          errmsg("\"%s\" was changed while sample \"%s\" was reading it", name_of(relation),
                 name_of(definition_.view)),
          errhint("Run the statement again."));
}

}  // namespace rsjoin

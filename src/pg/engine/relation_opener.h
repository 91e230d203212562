// Locks and opens a sample's relations when they are needed, which is after the snapshot is taken.
//
// To queue for one lock while holding others could make a writer a deadlock's victim. So a lock
// that is not free is an error, and so is a relation that is no longer as the definition has it.
// Both set SamplerHandle::blocked_on. The caller then lets go of all, waits for that relation and
// tries again.
#pragma once

#include "pg/definition/definition.h"
#include "pg/engine/sampler_handle.h"

extern "C" {
#include "access/relation.h"
}

namespace rsjoin {

// The definition must be older than the snapshot, or known to agree with it.
class RelationOpener {
 public:
  RelationOpener(const Definition& definition, SamplerHandle& core)
      : definition_(definition), core_(core) {}

  // A leaf or a partitioned table.
  Relation open_table(Oid table) const;
  // Its table must be open.
  Relation open_index(Oid index) const;
  static void close(Relation relation) { relation_close(relation, AccessShareLock); }

  template <class Body>
  void with_table(Oid table, Body body) const {
    Relation relation = open_table(table);
    body(relation);
    close(relation);
  }

  // Runs `body`, which detoasts the row's columns in use. That would wait for a REINDEX of the
  // TOAST table, so the locks are taken here first.
  template <class Body>
  void with_toast_locked(Relation table, const LeafLayout& layout, TupleTableSlot* row,
                         Body body) const {
    List* locked =
        layout.layout->row_size == RS_VARIABLE_SIZE ? lock_toast(table, layout, row) : NIL;
    body();
    if (locked != NIL) unlock_toast(locked);
  }
  // The row as an insert, in the current memory context.
  ChangeRecord copy_row(Relation table, const LeafLayout& layout, TupleTableSlot* row) const;

  // Raises an error that `relation` has changed, unless `holds`.
  void expect(bool holds, Oid relation) const;

 private:
  void lock(Oid relation) const;
  Relation open_locked(Oid relation) const;
  bool is_as_defined(Oid table) const;
  List* lock_toast(Relation table, const LeafLayout& layout, TupleTableSlot* row) const;
  static void unlock_toast(List* locked);

  const Definition& definition_;
  SamplerHandle& core_;
};

}  // namespace rsjoin

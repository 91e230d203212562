#include "pg/lifecycle/read_snapshot.h"

#include "pg/capture/own_writes.h"
#include "pg/definition/proofs.h"
#include "pg/settings.h"
#include "pg/support/locks.h"

extern "C" {
#include "catalog/pg_enum.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_rewrite.h"
}

namespace rsjoin {
namespace {

// How the definition's leaves differ from those that a snapshot sees in the catalogs.
struct PartitionDiff {
  Oid lost;       // a partition that has been detached or dropped since, if any
  List* gained;   // those that have been attached or created since
  uint32 tables;  // the numbers of the tables that have gained one

  bool is_empty() const { return !OidIsValid(lost) && gained == NIL; }
};

List* add_leaves(List* leaves, Oid parent, Snapshot snapshot) {
  check_stack_depth();
  scan_catalog(
      InheritsRelationId, InheritsParentIndexId, Anum_pg_inherits_inhparent, parent,
      [&](HeapTuple row, Relation /*catalog*/) {
        const auto* link = form_of<FormData_pg_inherits>(row);
        if (link->inhdetachpending) return;
        leaves = get_rel_relkind(link->inhrelid) == RELKIND_PARTITIONED_TABLE
                     ? add_leaves(leaves, link->inhrelid, snapshot)
                     : lappend_oid(leaves, link->inhrelid);
      },
      snapshot);
  return leaves;
}

PartitionDiff partition_diff(const Definition& definition, Snapshot snapshot) {
  PartitionDiff changes{};
  for (int number = 0; number < definition.table_count; number++) {
    const Table& table = definition.tables[number];
    if (!table.with_children || !list_member_oid(definition.partitioned, table.relation)) continue;
    List* then = add_leaves(NIL, table.relation, snapshot);
    List* now = list_copy(table.foreign_leaves);
    for (const LeafTable* leaf : each<LeafTable*>(table.leaves))
      now = lappend_oid(now, leaf->relation);
    list_sort(then, list_oid_cmp);
    list_sort(now, list_oid_cmp);
    if (equal(then, now)) continue;
    if (const List* lost = list_difference_oid(then, now)) changes.lost = linitial_oid(lost);
    if (const List* gained = list_difference_oid(now, then)) {
      changes.gained = list_concat(changes.gained, gained);
      changes.tables |= bit(number);
    }
  }
  return changes;
}

// Returns a leaf that has been truncated or rewritten since the snapshot, to which it would look
// empty. Invalid if there is none.
Oid find_rewritten_leaf(const Definition& definition, Snapshot snapshot) {
  for (const Oid leaf : each<Oid>(definition.leaves)) {
    HeapTuple current = SearchSysCache1(RELOID, ObjectIdGetDatum(leaf));
    if (current == nullptr) return leaf;
    const Oid file = form_of<FormData_pg_class>(current)->relfilenode;
    bool is_same = true;
    if (!sees_writer(snapshot, current))
      scan_catalog(
          RelationRelationId, ClassOidIndexId, Anum_pg_class_oid, leaf,
          [&](HeapTuple row, Relation /*catalog*/) {
            is_same = form_of<FormData_pg_class>(row)->relfilenode == file;
          },
          snapshot);
    ReleaseSysCache(current);
    if (!is_same) return leaf;
  }
  return InvalidOid;
}

bool has_newer_view(const Definition& definition, Snapshot snapshot) {
  bool is_newer = false;
  for (const Oid view : each<Oid>(definition.has_views ? definition.relations : NIL))
    if (get_rel_relkind(view) == RELKIND_VIEW)
      scan_catalog(
          RewriteRelationId, RewriteRelRulenameIndexId, Anum_pg_rewrite_ev_class, view,
          [&](HeapTuple row, Relation /*catalog*/) { is_newer |= !sees_writer(snapshot, row); });
  return is_newer;
}

// What a function calls in turn cannot be known for sure, so another transaction's change of any
// function counts, as does that of any label of an enum.
bool has_newer_code(const Definition& definition, Snapshot snapshot) {
  bool is_newer = false;
  const auto check = [&](HeapTuple row, Relation /*catalog*/) {
    is_newer |= !sees_writer(snapshot, row) &&
                !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->t_data));
  };
  Node* expressions = as_node(list_concat_copy(definition.conditions, definition.outputs));
  const bool calls_user =
      any_function(expressions, [](Oid function) { return function >= FirstNormalObjectId; });
  if (calls_user) scan_catalog(ProcedureRelationId, InvalidOid, 0, InvalidOid, check);
  if (calls_user || any_function(expressions, [](Oid function) { return function == F_ENUM_OUT; }))
    scan_catalog(EnumRelationId, InvalidOid, 0, InvalidOid, check);
  return is_newer;
}

bool sees_definition(Snapshot snapshot, const Definition& definition) {
  return partition_diff(definition, snapshot).is_empty() &&
         !OidIsValid(find_rewritten_leaf(definition, snapshot)) &&
         !has_newer_view(definition, snapshot) && !has_newer_code(definition, snapshot) &&
         proofs_hold(definition, snapshot);
}

// A registered snapshot of the present. Null if the definition is out of date by then. A commit is
// visible a moment before it is announced, and ATTACH PARTITION does not wait for our locks, so the
// partitions are compared too.
Snapshot latest_snapshot(const Definition& definition) {
  Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
  AcceptInvalidationMessages();
  if (&definition_of(definition.view) == &definition &&
      partition_diff(definition, snapshot).is_empty())
    return snapshot;
  UnregisterSnapshot(snapshot);
  return nullptr;
}

// The definition for a snapshot that may be older than it. In a table that has gained a partition,
// the snapshot may see a key twice, or elsewhere than it now belongs. Null if there is none.
const Definition* definition_for(const Definition& definition, Snapshot snapshot,
                                 const PartitionDiff& changes) {
  return (changes.tables & looked_up_tables(definition)) == 0 && proofs_hold(definition, snapshot)
             ? &definition
             : without_proofs(definition, snapshot);
}

// Under READ COMMITTED, the query itself would have waited for a migration and then seen it.
ReadSnapshot read_in_statement(const Definition& definition) {
  Snapshot statement = GetActiveSnapshot();
  if (sees_definition(statement, definition)) return {&definition, RegisterSnapshot(statement)};
  Snapshot snapshot = latest_snapshot(definition);
  if (snapshot == nullptr) return {};
  // A cursor must not see its transaction's later writes, so a migration among those is an error.
  const CommandId latest = std::exchange(snapshot->curcid, statement->curcid);
  if (latest != statement->curcid && !sees_definition(snapshot, definition))
    ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
            errmsg("this transaction has altered the tables of sample \"%s\" since the query that "
                   "reads it began",
                   name_of(definition.view)),
            errhint("Declare the cursor after the change, or fetch from it before."));

  return {&definition, snapshot};
}

// Under REPEATABLE READ and SERIALIZABLE, the query itself has the new definition over the old
// rows.
ReadSnapshot read_in_transaction(const Definition& definition) {
  Snapshot snapshot = GetActiveSnapshot();
  const auto fail = [](const char* change) {
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("%s after this transaction's snapshot", change),
            errhint("Run the transaction again."));
  };
  const PartitionDiff changes = partition_diff(definition, snapshot);
  if (OidIsValid(changes.lost)) fail("a partition was detached or dropped");
  if (const Oid leaf = find_rewritten_leaf(definition, snapshot); OidIsValid(leaf))
    fail(psprintf("table \"%s\" was truncated or rewritten", name_of(leaf)));
  const Definition* usable = definition_for(definition, snapshot, changes);
  if (usable == nullptr) fail("a column that NOT IN needs to be NOT NULL was altered");
  return {usable, RegisterSnapshot(snapshot)};
}

[[noreturn]] void refuse_committed(Oid relation, const char* deed) {
  ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
          errmsg("cannot read the committed rows of \"%s\" after this transaction %s",
                 name_of(relation), deed),
          errhint("Commit first, or set rsjoin.own_writes to on."));
}

bool has_own_file(Oid leaf) {
  if (!holds_lock(leaf, AccessExclusiveLock)) return false;
  Relation table = table_open(leaf, NoLock);
  const bool is_own = compat::has_new_file(table);
  table_close(table, NoLock);
  return is_own;
}

// Takes a new snapshot without this transaction's writes. Any part of the definition that it does
// not see is then this transaction's own DDL.
ReadSnapshot read_committed_rows(const Definition& definition) {
  Snapshot snapshot = latest_snapshot(definition);
  if (snapshot == nullptr) return {};
  snapshot->curcid = FirstCommandId;
  if (!TransactionIdIsValid(GetTopTransactionIdIfAny())) return {&definition, snapshot};

  for (const Oid leaf : each<Oid>(definition.leaves))
    if (has_own_file(leaf) && !is_own_creation(leaf))
      refuse_committed(leaf, "truncated or rewrote it");
  // A sample that is not committed yet has never had other partitions than these.
  const PartitionDiff changes = partition_diff(definition, snapshot);
  if (!is_own_creation(definition.view)) {
    if (OidIsValid(changes.lost))
      refuse_committed(definition.view, "detached or dropped a partition");
    for (const Oid leaf : each<Oid>(changes.gained))
      if (!is_own_creation(leaf)) refuse_committed(definition.view, "attached a partition");
  }
  const Definition* usable = definition_for(definition, snapshot, changes);
  if (usable == nullptr)
    refuse_committed(definition.view, "altered a column that NOT IN needs to be NOT NULL");
  return {usable, snapshot};
}

void check_logged(const Definition& definition) {
  for (const Oid leaf : each<Oid>(definition.leaves)) {
    HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(leaf));
    if (row == nullptr) continue;
    if (form_of<FormData_pg_class>(row)->relpersistence != RELPERSISTENCE_PERMANENT)
      ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
              errmsg("cannot read unlogged table \"%s\" during recovery", name_of(leaf)),
              errhint("Read the sample on the primary."));
    ReleaseSysCache(row);
  }
}

}  // namespace

ReadSnapshot take_read_snapshot(TableLocks& locks) {
  for (;; locks.release()) {
    const Definition& definition = locks.acquire();
    verify(definition);
    if (RecoveryInProgress()) check_logged(definition);
    const ReadSnapshot read = !own_writes || !has_own_writes(definition)
                                  ? read_committed_rows(definition)
                              : IsolationUsesXactSnapshot() ? read_in_transaction(definition)
                                                            : read_in_statement(definition);
    if (read.snapshot != nullptr) return read;
    CHECK_FOR_INTERRUPTS();
  }
}

}  // namespace rsjoin

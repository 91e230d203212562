// PostgreSQL's headers, and every difference between the versions that rsjoin supports.
//
// An error jumps over destructors, so code that includes this holds only trivially destructible
// objects.
#pragma once

// These go first: PostgreSQL redefines some of the C library's names.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <initializer_list>
#include <type_traits>
#include <utility>

#include "core/rsjoin_core.h"

#define PGDLLEXPORT __attribute__((visibility("default")))

extern "C" {
// clang-format off
#include "postgres.h"
// clang-format on

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#include "common/hashfn.h"
#include "common/pg_prng.h"
#include "executor/executor.h"
#include "fmgr.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "parser/analyze.h"
#include "parser/parse_relation.h"
#include "parser/parser.h"
#include "parser/parsetree.h"
#include "storage/bufmgr.h"
#include "storage/ipc.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/dsa.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"
#include "utils/varlena.h"
}

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 190000
#error "rsjoin needs PostgreSQL 15 to 18"
#endif

// Declares a function that SQL can call.
#define RSJOIN_FUNCTION(name)               \
  extern "C" {                              \
  PGDLLEXPORT Datum name(PG_FUNCTION_ARGS); \
  PG_FUNCTION_INFO_V1(name);                \
  }                                         \
  Datum name(PG_FUNCTION_ARGS)

namespace rsjoin::compat {

#if PG_VERSION_NUM >= 160000
inline bool owns_relation(Oid relation, Oid user) {
  return object_ownercheck(RelationRelationId, relation, user);
}
inline bool has_schema_privilege(Oid schema, Oid user, AclMode mode) {
  return object_aclcheck(NamespaceRelationId, schema, user, mode) == ACLCHECK_OK;
}
inline bool may_execute(Oid function, Oid user) {
  return object_aclcheck(ProcedureRelationId, function, user, ACL_EXECUTE) == ACLCHECK_OK;
}
inline Bitmapset* selected_columns(Query* query, RangeTblEntry* entry) {
  return getRTEPermissionInfo(query->rteperminfos, entry)->selectedCols;
}
// Whose privileges count for a relation of a query: in a view its owner's, and otherwise invalid.
inline Oid checked_as(Query* query, RangeTblEntry* entry) {
  return getRTEPermissionInfo(query->rteperminfos, entry)->checkAsUser;
}
// The executor's own check, with its hook.
inline bool check_select(RangeTblEntry* entry, Oid user, Bitmapset* columns, bool raise) {
  List* permissions = NIL;
  RTEPermissionInfo* wanted = addRTEPermissionInfo(&permissions, entry);
  wanted->requiredPerms = ACL_SELECT;
  wanted->checkAsUser = user;
  wanted->selectedCols = columns;
  return ExecCheckPermissions(lappend(NIL, entry), permissions, raise);
}
template <class Callback>
Callback tree_callback(Callback callback) {
  return callback;
}
#else
inline bool owns_relation(Oid relation, Oid user) { return pg_class_ownercheck(relation, user); }
inline bool has_schema_privilege(Oid schema, Oid user, AclMode mode) {
  return pg_namespace_aclcheck(schema, user, mode) == ACLCHECK_OK;
}
inline bool may_execute(Oid function, Oid user) {
  return pg_proc_aclcheck(function, user, ACL_EXECUTE) == ACLCHECK_OK;
}
inline Bitmapset* selected_columns(Query* /*query*/, RangeTblEntry* entry) {
  return entry->selectedCols;
}
inline Oid checked_as(Query* /*query*/, RangeTblEntry* entry) { return entry->checkAsUser; }
inline bool check_select(RangeTblEntry* entry, Oid user, Bitmapset* columns, bool raise) {
  entry->requiredPerms = ACL_SELECT;
  entry->checkAsUser = user;
  entry->selectedCols = columns;
  return ExecCheckRTPerms(lappend(NIL, entry), raise);
}
// Walkers and mutators were declared without their arguments.
template <class Result, class Visited>
auto tree_callback(Result (*callback)(Visited*, void*)) {
  return reinterpret_cast<Result (*)()>(reinterpret_cast<void (*)()>(callback));
}
#endif

// LockHeldByMe got its third argument between two betas of 17, so PG_VERSION_NUM does not tell.
template <class Function = decltype(LockHeldByMe)>
bool holds_lock(const LOCKTAG* tag, LOCKMODE mode, Function* is_held = LockHeldByMe) {
  if constexpr (std::is_invocable_v<Function, const LOCKTAG*, LOCKMODE>)
    return is_held(tag, mode);
  else
    return is_held(tag, mode, false);
}

// Whether this transaction gave the table a new file, by TRUNCATE or a rewrite.
inline bool has_new_file(Relation table) {
#if PG_VERSION_NUM >= 160000
  return table->rd_firstRelfilelocatorSubid != InvalidSubTransactionId;
#else
  return table->rd_firstRelfilenodeSubid != InvalidSubTransactionId;
#endif
}

inline const auto* transaction_counters() {
#if PG_VERSION_NUM >= 170000
  return TransamVariables;
#else
  return ShmemVariableCache;
#endif
}

// Before 17, old_snapshot_threshold lets VACUUM remove rows that a snapshot still sees. Whoever
// reads a block must then check for that, as scans with an MVCC snapshot do.
#if PG_VERSION_NUM >= 170000
inline bool prunes_early() { return false; }
inline void check_not_pruned(Snapshot /*snapshot*/, Relation /*table*/, Page /*page*/) {}
#else
inline bool prunes_early() { return old_snapshot_threshold >= 0; }
inline void check_not_pruned(Snapshot snapshot, Relation table, Page page) {
  TestForOldSnapshot(snapshot, table, page);
}
#endif

inline IndexScanDesc begin_index_scan(Relation table, Relation index, Snapshot snapshot, int keys) {
#if PG_VERSION_NUM >= 180000
  return index_beginscan(table, index, snapshot, nullptr, keys, 0);
#else
  return index_beginscan(table, index, snapshot, keys, 0);
#endif
}

// The catalog row that vouches for a column's NOT NULL, or null. From 18 on, that can be NOT VALID.
inline HeapTuple not_null_proof(Oid table, AttrNumber number) {
  HeapTuple row = SearchSysCacheCopyAttNum(table, number);
  if (row == nullptr || !reinterpret_cast<Form_pg_attribute>(GETSTRUCT(row))->attnotnull)
    return nullptr;
#if PG_VERSION_NUM >= 180000
  row = findNotNullConstraintAttnum(table, number);
  if (row == nullptr || !reinterpret_cast<Form_pg_constraint>(GETSTRUCT(row))->convalidated)
    return nullptr;
#endif
  return row;
}
inline bool is_not_null(Oid table, AttrNumber number) {
  return not_null_proof(table, number) != nullptr;
}

// SQL/JSON's constructors and query functions, some of which are stable without calling a function.
inline bool is_json_syntax([[maybe_unused]] const Node* node) {
#if PG_VERSION_NUM >= 170000
  return IsA(node, JsonConstructorExpr) || IsA(node, JsonExpr);
#elif PG_VERSION_NUM >= 160000
  return IsA(node, JsonConstructorExpr);
#else
  return false;
#endif
}

constexpr char kVirtualColumn = 'v';  // attgenerated, from 18 on

}  // namespace rsjoin::compat

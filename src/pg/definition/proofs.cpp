#include "pg/definition/proofs.h"

#include "pg/definition/derive.h"
#include "pg/query/flatten.h"
#include "pg/query/simplify.h"
#include "pg/support/locks.h"

extern "C" {
#include "catalog/pg_index.h"
}

namespace rsjoin {
namespace {

bool is_own_row(HeapTuple row) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->t_data));
}

// The transaction's own constraint was checked against the latest rows, which a snapshot that lasts
// for the whole transaction may not see. But a table that it has created has only its own rows.
bool may_not_hold(Oid table, HeapTuple proof, Snapshot snapshot) {
  if (sees_writer(snapshot, proof) && !(is_own_row(proof) && IsolationUsesXactSnapshot()))
    return false;
  return get_rel_relkind(table) != RELKIND_RELATION || !is_own_creation(table);
}

uint32 tables_of(const FlatQuery& query, uint32 aliases) {
  uint32 tables = 0;
  for (const int alias : bits(aliases)) tables |= bit(query.aliases[alias].table);
  return tables;
}

uint32 dropped_tables(const FlatQuery& simplified) {
  uint32 aliases = 0;
  for (int baserel = 0; baserel < simplified.baserel_count; baserel++)
    if (simplified.baserels[baserel].side < 0) aliases |= simplified.baserels[baserel].aliases;
  return tables_of(simplified, aliases);
}

bool has_anti_join(const FlatQuery& query) {
  for (const int side : bits(query.optional_sides()))
    if (query.sides[side].kind == RS_NOT_EXISTS) return true;
  return false;
}

// These two pass each table and catalog row to `test`, and return whether it was true of any.

// A definition does not record which index let it drop a LEFT JOIN, so all unique indexes of a
// dropped table count.
template <class Test>
bool any_unique_index(const Definition& definition, Test test) {
  const uint32 dropped = dropped_tables(definition.simplified);
  bool is_found = false;
  for (const int number : bits(looked_up_tables(definition))) {
    const Oid table = definition.tables[number].relation;
    scan_catalog(IndexRelationId, IndexIndrelidIndexId, Anum_pg_index_indrelid, table,
                 [&](HeapTuple row, Relation /*catalog*/) {
                   const auto* index = form_of<FormData_pg_index>(row);
                   is_found |= index->indisunique && index->indisvalid && test(table, row) &&
                               ((dropped & bit(number)) != 0 ||
                                list_member_oid(definition.relations, index->indexrelid));
                 });
  }
  return is_found;
}

template <class Test>
bool any_not_null(const Definition& definition, Test test) {
  if (!has_anti_join(definition.simplified)) return false;
  for (int number = 0; number < definition.table_count; number++) {
    const Table& table = definition.tables[number];
    for (int i = 0; i < table.column_count; i++) {
      if (!table.columns[i].in_condition) continue;
      HeapTuple proof = compat::not_null_proof(table.relation, table.columns[i].number);
      if (proof != nullptr && test(table.relation, proof)) return true;
    }
  }
  return false;
}

bool has_in_or_all(Query* query) {
  return any_node(as_node(query), [](Node* node) {
    return IsA(node, SubLink) && castNode(SubLink, node)->subLinkType != EXISTS_SUBLINK;
  });
}

}  // namespace

bool sees_writer(Snapshot snapshot, HeapTuple row) {
  return is_own_row(row) ? HeapTupleHeaderGetCmin(row->t_data) < snapshot->curcid
                         : !XidInMVCCSnapshot(HeapTupleHeaderGetXmin(row->t_data), snapshot);
}

bool is_own_creation(Oid relation) {
  if (!holds_lock(relation, AccessExclusiveLock)) return false;
  Relation opened = table_open(relation, NoLock);
  const bool is_own = opened->rd_createSubid != InvalidSubTransactionId;
  table_close(opened, NoLock);
  return is_own;
}

uint32 looked_up_tables(const Definition& definition) {
  const KeyJoin& join = definition.key_join;
  return dropped_tables(definition.simplified) |
         (join.route != nullptr ? tables_of(definition, join.route->aliases & ~bit(join.root)) : 0);
}

bool proofs_hold(const Definition& definition, Snapshot snapshot) {
  const auto is_doubtful = [&](Oid table, HeapTuple row) {
    return may_not_hold(table, row, snapshot);
  };
  return !any_unique_index(definition, is_doubtful) && !any_not_null(definition, is_doubtful);
}

bool has_own_proofs(const Definition& definition) {
  const auto is_own = [](Oid /*table*/, HeapTuple row) { return is_own_row(row); };
  return any_unique_index(definition, is_own) || any_not_null(definition, is_own);
}

// The tables and their columns in use are found before the query is simplified, so they carry over.
const Definition* without_proofs(const Definition& definition, Snapshot snapshot) {
  Definition& plain = *make<Definition>() = definition;
  static_cast<FlatQuery&>(plain) = {};
  Query* query = stored_query(definition.view).query;
  const bool may_have_not_in = definition.has_views || has_in_or_all(query);
  CatalogDependencies unused{};
  if (const Unsupported refusal =
          flatten(plain, query, {definition.owner, definition.is_invoker}, unused))
    refusal.raise();
  Assert(plain.alias_count == definition.alias_count);
  // NOT IN is supported only as a NOT EXISTS, which it is not if there are NULLs.
  if (may_have_not_in && has_anti_join(plain) &&
      any_not_null(definition,
                   [&](Oid table, HeapTuple row) { return may_not_hold(table, row, snapshot); }))
    return nullptr;

  // A LEFT JOIN that became an inner join owes that to the query's conditions alone.
  const FlatQuery& simplified = definition.simplified;
  for (const int side : bits(plain.optional_sides() & ~simplified.optional_sides()))
    if (simplified.baserels[*bits(plain.own_baserels(side))].side >= 0)
      merge_into_parent(plain, side);
  plain.simplified = plain;
  plain.key_join = {};
  plain.key_join.obstacle = "this read cannot rely on a constraint that is newer than its rows";
  plain.input_count = plain.term_count = plain.tie_count = 0;
  plain.inputs = {};
  plain.filters = {};
  plain.quals = {};
  plain.valid = false;  // no invalidation reaches this copy
  nest_sides(plain);
  arrange_sides(plain);
  classify(plain);
  return &plain;
}

}  // namespace rsjoin

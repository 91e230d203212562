#include "pg/query/unique_lookup.h"

#include "pg/catalog/relations.h"

extern "C" {
#include "access/stratnum.h"
#include "catalog/pg_index.h"
}

namespace rsjoin {
namespace {

struct IndexColumn {
  int alias;
  AttrNumber number;
  Oid family, collation;
};

// The condition with the column on its left, if it is an equality that the index can answer.
OpExpr* match(const FlatQuery& query, Node* condition, const IndexColumn& column, uint32 known) {
  if (!is_opclause(condition) || list_length(castNode(OpExpr, condition)->args) != 2)
    return nullptr;
  for (const bool is_turned : {false, true}) {
    OpExpr* equality = copy_of(castNode(OpExpr, condition));
    if (is_turned) {
      std::swap(linitial(equality->args), lsecond(equality->args));
      equality->opno = get_commutator(equality->opno);
      equality->opfuncid = get_opcode(equality->opno);
    }
    Node* left = without_relabels(get_leftop(equality));
    // Two local times can be the same moment, so an equality that is only stable will not do.
    if (IsA(left, Var) && castNode(Var, left)->varno == column.alias + 1 &&
        castNode(Var, left)->varattno == column.number &&
        (query.baserels_in(get_rightop(equality)) & ~known) == 0 &&
        get_op_opfamily_strategy(equality->opno, column.family) == BTEqualStrategyNumber &&
        (!OidIsValid(column.collation) || equality->inputcollid == column.collation) &&
        op_volatile(equality->opno) == PROVOLATILE_IMMUTABLE)
      return equality;
  }
  return nullptr;
}

template <class Vector>
const Vector& vector_in(HeapTuple row, Relation catalog, int column) {
  bool is_null = false;
  return *reinterpret_cast<Vector*>(
      DatumGetPointer(heap_getattr(row, column, RelationGetDescr(catalog), &is_null)));
}

// Whether no partition's index is deferrable. ATTACH PARTITION accepts a deferrable constraint as a
// part of an immediate one.
bool is_immediate_throughout(Oid index) {
  for (const Oid part : each<Oid>(with_partitions(index))) {
    HeapTuple row = SearchSysCacheCopy1(INDEXRELID, ObjectIdGetDatum(part));
    if (row != nullptr && !form_of<FormData_pg_index>(row)->indimmediate) return false;
  }
  return true;
}

}  // namespace

UniqueLookup find_lookup(const FlatQuery& query, int baserel, const List* conditions,
                         uint32 known) {
  UniqueLookup found{};
  if (query.baserels[baserel].kind != Baserel::kTable) return found;
  const int alias = *bits(query.baserels[baserel].aliases);
  const auto visit = [&](HeapTuple row, Relation catalog) {
    const auto* index = form_of<FormData_pg_index>(row);
    if (!index->indisunique || !index->indisvalid || !index->indimmediate ||
        index->indisexclusion ||
        !heap_attisnull(row, Anum_pg_index_indpred, RelationGetDescr(catalog)) ||
        (OidIsValid(found.index) && found.index < index->indexrelid))
      return;
    UniqueLookup lookup{index->indexrelid, NIL, NIL};
    for (int i = 0; i < index->indnkeyatts; i++) {
      const IndexColumn column{
          alias, index->indkey.values[i],
          get_opclass_family(vector_in<oidvector>(row, catalog, Anum_pg_index_indclass).values[i]),
          vector_in<oidvector>(row, catalog, Anum_pg_index_indcollation).values[i]};
      for (Node* condition : each<Node*>(conditions)) {
        OpExpr* equality = match(query, condition, column, known & ~bit(baserel));
        if (equality == nullptr) continue;
        lookup.equalities = lappend(lookup.equalities, equality);
        lookup.originals = lappend(lookup.originals, condition);
        break;
      }
      if (list_length(lookup.equalities) == i) return;
    }
    if (is_immediate_throughout(lookup.index)) found = lookup;
  };
  scan_catalog(IndexRelationId, IndexIndrelidIndexId, Anum_pg_index_indrelid,
               query.aliases[alias].relation, visit);
  return found;
}

UniqueLookup lookup_of(const FlatQuery& query, int baserel, uint32 known) {
  return find_lookup(query, baserel, query.sides[query.baserels[baserel].side].conditions, known);
}

bool are_looked_up(const FlatQuery& query, uint32 wanted, uint32 known) {
  for (uint32 before = ~known; std::exchange(before, known) != known;) {
    for (const int baserel : bits(wanted & ~known)) {
      // Which rows an optional side pads depends on all that its ON uses.
      const int side = query.baserels[baserel].side;
      const uint32 reached =
          side == 0 ? 0 : query.baserels_used_by(bit(side)) & ~query.baserels_under(side);
      if ((reached & ~known) == 0 && OidIsValid(lookup_of(query, baserel, known).index))
        known |= bit(baserel);
    }
  }
  return (wanted & ~known) == 0;
}

}  // namespace rsjoin

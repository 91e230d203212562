#include "pg/approx/entity_joins.h"

#include "pg/query/unique_lookup.h"
#include "pg/statement/query_tree.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

bool is_among(const List* columns, const Node* node, Index depth) {
  if (!is_column_at(node, depth)) return false;
  const auto* column = reinterpret_cast<const Var*>(node);
  for (const Var* own : each<Var*>(columns))
    if (own->varno == column->varno && own->varattno == column->varattno) return true;
  return false;
}

// Whether the conditions leave a table one row at most for each row of the `known` entries.
bool is_looked_up(const Query* query, int entry, const List* conditions, const Bitmapset* known) {
  const RangeTblEntry* table = rt_fetch(entry, query->rtable);
  if (table->rtekind != RTE_RELATION ||
      (table->relkind != RELKIND_PARTITIONED_TABLE && has_subclass(table->relid)))
    return false;
  // The table is the only alias of a flat query, to which the known columns are constants.
  auto& flat = *make<FlatQuery>();
  flat.aliases[0].relation = table->relid;
  const int baserel = flat.add_baserel({Baserel::kTable, bit(0), 0});
  List* usable = NIL;
  for (Node* condition : each<Node*>(conditions)) {
    bool is_usable = true;
    Node* own = replace_nodes(condition, [&](Node* node, Index /*depth*/) -> Node* {
      if (!IsA(node, Var) && !IsA(node, SubLink)) return nullptr;
      const int source = is_column_at(node, 0) ? castNode(Var, node)->varno : 0;
      if (source == entry) return column_like(node, 1, castNode(Var, node)->varattno);
      is_usable &= bms_is_member(source, known);
      return null_like(node);
    });
    if (is_usable) usable = lappend(usable, own);
  }
  return OidIsValid(find_lookup(flat, baserel, usable, 0).index);
}

}  // namespace

bool EntityJoin::is_entity(const Node* node) const { return is_among(entity, node, 0); }

bool EntityJoin::is_entity_or_null(const Node* node, Index depth) const {
  return is_among(entity, node, depth) || is_among(padded, node, depth);
}

void EntityJoin::add_entries(const EntityJoin& other) {
  multiplicity = other.multiplicity == Multiplicity::kOne ? multiplicity
                 : multiplicity == Multiplicity::kOne     ? other.multiplicity
                                                          : Multiplicity::kAny;
  entries = bms_union(entries, other.entries);
  loose = bms_union(loose, other.loose);
}

void EntityJoin::find_lookups(const Query* query, const List* conditions, const Bitmapset* joined) {
  for (int entry = -1; (entry = bms_next_member(loose, entry)) >= 0;) {
    if (!bms_is_member(entry, joined) ||
        !is_looked_up(query, entry, conditions, bms_difference(entries, loose)))
      continue;
    loose = bms_del_member(loose, entry);
    entry = -1;  // An earlier one may be looked up through it.
  }
}

bool EntityJoin::is_unique_subquery(const Query* query, int entry,
                                    const EntityColumn& column) const {
  if (rt_fetch(entry, query->rtable)->rtekind != RTE_SUBQUERY) return false;
  const Query* subquery = rt_fetch(entry, query->rtable)->subquery;
  Bitmapset* keys = nullptr;
  for (const Var* own : each<Var*>(list_concat_copy(entity, padded)))
    if (own->varno == entry) keys = bms_add_member(keys, own->varattno);
  Oid equality = column.type->eq_opr;
  const auto is_own = [](int /*column*/, SortGroupClause* key, void* wanted) {
    return key->eqop == *static_cast<Oid*>(wanted);
  };
  bool is_distinct = subquery->distinctClause != NIL && !subquery->hasTargetSRFs;
  for (SortGroupClause* key : each<SortGroupClause*>(subquery->distinctClause))
    is_distinct &= key->eqop == equality &&
                   bms_is_member(get_sortgroupclause_tle(key, subquery->targetList)->resno, keys);
  return is_distinct || is_unique_on(subquery, keys, is_own, &equality);
}

EntityEqualities::EntityEqualities(const EntityColumn& entity, const List* conditions)
    : entity_(entity) {
  for (Node* condition : each<Node*>(conditions)) {
    if (!is_opclause(condition) || castNode(OpExpr, condition)->opno != entity.type->eq_opr ||
        castNode(OpExpr, condition)->inputcollid != entity.var->varcollid)
      continue;
    Node* left = without_relabels(get_leftop(condition));
    Node* right = without_relabels(get_rightop(condition));
    equalities_ = lappend(equalities_, lappend(lappend(NIL, left), right));
    equalities_ = lappend(equalities_, lappend(lappend(NIL, right), left));
  }
}

bool EntityEqualities::join(const EntityJoin& outer, const EntityJoin& own, Index depth) const {
  return has([&](Node* one) { return outer.is_entity_or_null(one, depth); },
             [&](Node* other) { return own.is_entity_or_null(other); });
}

// Calls `add` with each column that is equal to one of the entity's, until it adds no more.
template <class Add>
void EntityEqualities::for_each_twin(const EntityJoin& rows, Add add) const {
  while (has(
      [&](Node* one) { return rows.is_entity_or_null(one); },
      [&](Node* other) { return is_column_at(other, 0) && is_like(entity_, other) && add(other); }))
    CHECK_FOR_INTERRUPTS();
}

void EntityEqualities::spread(EntityJoin& rows) const {
  for_each_twin(rows, [&](Node* column) {
    if (rows.is_entity(column)) return false;
    rows.entity = lappend(rows.entity, column);
    return true;
  });
}

void EntityEqualities::spread(EntityJoin& rows, const Bitmapset* padded_entries) const {
  for_each_twin(rows, [&](Node* column) {
    if (rows.is_entity_or_null(column) ||
        !bms_is_member(castNode(Var, column)->varno, padded_entries))
      return false;
    rows.padded = lappend(rows.padded, column);
    return true;
  });
}

}  // namespace rsjoin

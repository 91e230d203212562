#include "pg/approx/foreign_keys.h"

#include "pg/definition/definition.h"
#include "pg/query/simplify.h"
#include "pg/query/unique_lookup.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

// Whether a constraint is a foreign key with just these equalities, which have the referenced
// column on their left.
bool is_foreign_key(HeapTuple constraint, Oid referenced, const List* equalities) {
  const auto* form = form_of<FormData_pg_constraint>(constraint);
  if (form->contype != CONSTRAINT_FOREIGN || form->confrelid != referenced || !form->convalidated ||
      form->condeferrable || form->conparentid != InvalidOid)
    return false;
  int count = 0;
  std::array<AttrNumber, INDEX_MAX_KEYS> from{}, to{};
  std::array<Oid, INDEX_MAX_KEYS> operators{};
  DeconstructFkConstraintRow(constraint, &count, from.data(), to.data(), operators.data(), nullptr,
                             nullptr, nullptr, nullptr);
  const auto number = [](Node* side) { return castNode(Var, without_relabels(side))->varattno; };
  int found = 0;
  for (const OpExpr* equality : each<OpExpr*>(equalities))
    for (int i = 0; i < count; i++)
      found += static_cast<int>(number(get_leftop(equality)) == to[i] &&
                                number(get_rightop(equality)) == from[i] &&
                                equality->opno == operators[i]);
  return found == count && count == list_length(equalities);
}

// Whether `conditions` are just the equalities of such a key, from a table of side 0 to the
// baserel.
bool is_along_foreign_key(const FlatQuery& join, int baserel, const List* conditions) {
  const List* equalities = find_lookup(join, baserel, conditions, ~0U).equalities;
  if (equalities == NIL || list_length(equalities) != list_length(conditions)) return false;
  List* key = NIL;
  for (const OpExpr* equality : each<OpExpr*>(equalities)) {
    key = lappend(key, without_relabels(get_rightop(equality)));
    if (!IsA(llast(key), Var)) return false;
    Var* column = llast_node(Var, key);
    if ((join.baserels_in(as_node(column)) & join.own_baserels(0)) == 0 ||
        !compat::is_not_null(join.relation_of(column), column->varattno))
      return false;
  }
  const uint32 aliases = aliases_in(as_node(key));
  const Alias& referenced = join.aliases[join.alias_of(baserel)];
  const Alias& referring = join.aliases[*bits(aliases)];
  // A key refers to the rows of a partitioned table's partitions, which ONLY leaves out.
  if (!is_single(aliases) || (!referenced.with_children && has_subclass(referenced.relation)))
    return false;
  bool is_found = false;
  scan_catalog(ConstraintRelationId, ConstraintRelidTypidNameIndexId, Anum_pg_constraint_conrelid,
               referring.relation, [&](HeapTuple row, Relation /*catalog*/) {
                 is_found |= is_foreign_key(row, referenced.relation, equalities);
               });
  return is_found;
}

bool drop_inner_join(FlatQuery& join, int baserel) {
  if (join.baserels[baserel].side != 0 ||
      (join.baserels_used_by(join.optional_sides()) & bit(baserel)) != 0)
    return false;
  List* own = NIL;
  List* others = NIL;
  for (Node* condition : each<Node*>(join.sides[0].conditions)) {
    List*& list = (join.baserels_in(condition) & bit(baserel)) != 0 ? own : others;
    list = lappend(list, condition);
  }
  if (!is_along_foreign_key(join, baserel, own)) return false;
  join.sides[0].conditions = others;
  join.baserels[baserel].side = -1;
  return true;
}

bool has_inner_join_to(const FlatQuery& join, Oid table) {
  for (const int baserel : bits(join.own_baserels(0)))
    if (join.aliases[join.alias_of(baserel)].relation == table) return true;
  return false;
}

}  // namespace

uint32 drop_lookups(FlatQuery& sample, uint32 baserels) {
  uint32 dropped = 0;
  for (uint32 before = ~0U; std::exchange(before, dropped) != dropped;) {
    drop_left_joins(sample, baserels);
    for (const int baserel : bits(baserels))
      if (drop_inner_join(sample, baserel)) dropped |= sample.baserels[baserel].aliases;
  }
  return dropped;
}

uint32 assume_partners(FlatQuery& statement, const FlatQuery& sample) {
  uint32 assumed = 0;
  repeat_on_sides(statement, [&](FlatQuery& join, int side) {
    const uint32 baserels = join.baserels_under(side);
    if (join.sides[side].kind != RS_LEFT || join.sides[side].parent != 0 || !is_single(baserels) ||
        !has_inner_join_to(sample, join.aliases[join.alias_of(*bits(baserels))].relation) ||
        !is_along_foreign_key(join, *bits(baserels), join.sides[side].conditions))
      return false;
    merge_into_parent(join, side);
    assumed |= baserels;
    return true;
  });
  return assumed;
}

// Where keys are hashes, a full index also counts a false partner that merely has the same hash. A
// rejected proposal may be such a row, so after one the counts prove nothing.
bool is_lossless(const Definition& sample, const rs_stats& stats, uint32 aliases) {
  if (aliases == 0) return true;
  const bool is_thin = stats.ceiling > 0;
  if (!is_thin && sample.quals[0].rechecks != NIL && stats.accepted != stats.proposed) return false;
  for (const int baserel : bits(stats.lossless)) aliases &= ~sample.baserels[baserel].aliases;
  return aliases == 0;
}

}  // namespace rsjoin

#include "pg/approx/normalize.h"

#include "pg/approx/approx.h"
#include "pg/approx/implication.h"
#include "pg/query/flatten.h"
#include "pg/query/nullability.h"
#include "pg/query/simplify.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

void fold(FlatQuery& join, ParamListInfo parameters) {
  for (int side = 0; side < join.side_count; side++) {
    List*& conditions = join.sides[side].conditions;
    for (Node* condition : each<Node*>(std::exchange(conditions, NIL)))
      conditions = list_concat(conditions,
                               make_ands_implicit(canonicalize_qual(
                                   reinterpret_cast<Expr*>(folded(condition, parameters)), false)));
  }
  for (Node* output : each<Node*>(std::exchange(join.outputs, NIL)))
    join.outputs = lappend(join.outputs, folded(output, parameters));
}

// Whether each row of `side` has exactly one partner in the baserel.
bool always_has_partner(const FlatQuery& join, int side, int baserel, const List* conditions) {
  const List* key = foreign_key_to(join, baserel, conditions);
  for (Var* column : each<Var*>(key))
    if (join.baserels[*bits(join.baserels_in(as_node(column)))].side != side ||
        !compat::is_not_null(join.aliases[column->varno - 1].relation, column->varattno))
      return false;
  return key != NIL;
}

bool make_inner(FlatQuery& join, int side) {
  const uint32 baserels = join.baserels_under(side);
  if (join.sides[side].kind != RS_LEFT || join.sides[side].parent != 0 || !is_single(baserels) ||
      !always_has_partner(join, 0, *bits(baserels), join.sides[side].conditions))
    return false;
  merge_into_parent(join, side);
  return true;
}

void normalize(FlatQuery& join) {
  chain_left_joins(join);
  repeat_on_sides(join, make_inner);
}

bool drop_inner_baserel(FlatQuery& join, int baserel) {
  const int side = join.baserels[baserel].side;
  if (side < 0 || (join.baserels_used_by(join.sides_under(0) & ~bit(side)) & bit(baserel)) != 0)
    return false;
  List* own = NIL;
  List* others = NIL;
  for (Node* condition : each<Node*>(join.sides[side].conditions)) {
    List*& list = (join.baserels_in(condition) & bit(baserel)) != 0 ? own : others;
    list = lappend(list, condition);
  }
  if (!always_has_partner(join, side, baserel, own)) return false;
  join.sides[side].conditions = others;
  join.baserels[baserel].side = -1;
  return true;
}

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

// A parent's unique indexes and foreign keys know nothing of its children's rows.
void check_table(const RangeTblEntry& table) {
  if (table.securityQuals != NIL)
    decline(psprintf("the row security of table \"%s\" applies to you", name_of(table.relid)));
  if (table.inh && table.relkind != RELKIND_PARTITIONED_TABLE && has_subclass(table.relid))
    decline(psprintf("table \"%s\" has inheritance children", name_of(table.relid)));
}

}  // namespace

List* foreign_key_to(const FlatQuery& join, int baserel, const List* conditions) {
  const List* equalities = find_lookup(join, baserel, conditions, ~0U).equalities;
  if (equalities == NIL || list_length(equalities) != list_length(conditions)) return NIL;
  List* key = NIL;
  for (const OpExpr* equality : each<OpExpr*>(equalities)) {
    key = lappend(key, without_relabels(get_rightop(equality)));
    if (!IsA(llast(key), Var)) return NIL;
  }
  const uint32 aliases = aliases_in(as_node(key));
  const Alias& referenced = join.aliases[join.alias_of(baserel)];
  const Alias& referring = join.aliases[*bits(aliases)];
  // The rows that a key refers to are not in ONLY a partitioned table.
  if (!is_single(aliases) || (!referenced.with_children && has_subclass(referenced.relation)))
    return NIL;
  bool is_found = false;
  scan_catalog(ConstraintRelationId, ConstraintRelidTypidNameIndexId, Anum_pg_constraint_conrelid,
               referring.relation, [&](HeapTuple row, Relation /*catalog*/) {
                 is_found |= is_foreign_key(row, referenced.relation, equalities);
               });
  return is_found ? key : NIL;
}

uint32 drop_harmless(FlatQuery& join, uint32 baserels) {
  for (bool is_changed = true; std::exchange(is_changed, false);) {
    drop_left_joins(join, baserels);
    for (const int baserel : bits(baserels)) is_changed |= drop_inner_baserel(join, baserel);
  }
  return baserels & join.baserels_under(0);
}

FlatQuery& normal_sample(const FlatQuery& sample) {
  FlatQuery& join = *make<FlatQuery>() = sample;
  fold(join, nullptr);
  normalize(join);
  return join;
}

FlatStatement& normal_statement(Query* rows, const FlatQuery& sample, ParamListInfo parameters) {
  auto& join = *make<FlatStatement>();
  List* tested = NIL;
  for (const int side : bits(sample.optional_sides()))
    for (const int baserel :
         bits(sample.sides[side].kind != RS_LEFT ? sample.baserels_under(side) : 0))
      tested = lappend_oid(tested, sample.aliases[sample.alias_of(baserel)].relation);
  join.tested_tables = tested;
  if (const Unsupported refusal = flatten(join, rows)) refusal.raise();
  for (int alias = 0; alias < join.alias_count; alias++) check_table(*join.origins[alias].entry);
  fold(join, parameters);
  simplify(join);
  normalize(join);
  drop_harmless(join, join.baserels_under(0) & ~join.baserels_in(as_node(join.outputs)));
  return join;
}

}  // namespace rsjoin

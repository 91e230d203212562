#include "pg/approx/normalize.h"

#include "pg/approx/approx.h"
#include "pg/approx/implication.h"
#include "pg/query/nullability.h"

extern "C" {
#include "catalog/pg_inherits.h"
}

namespace rsjoin {
namespace {

void fold(Definition& join, ParamListInfo parameters) {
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

void merge_into_parent(Shape& shape, int side) {
  const int parent = std::exchange(shape.sides[side].parent, -1);
  shape.sides[parent].conditions =
      list_concat_copy(shape.sides[parent].conditions, shape.sides[side].conditions);
  for (const int baserel : bits(own_baserels(shape, side))) shape.baserels[baserel].side = parent;
  for (const int other : bits(optional_sides(shape)))
    if (shape.sides[other].parent == side) shape.sides[other].parent = parent;
}

// The baserels that the conditions of some sides use.
uint32 used_by(const Shape& shape, uint32 sides) {
  uint32 baserels = 0;
  for (const int side : bits(sides))
    baserels |= shape.baserels_in(as_node(shape.sides[side].conditions));
  return baserels;
}

uint32 sides_under(const Shape& shape, int outer) {
  uint32 sides = bit(outer);
  for (const int side : bits(optional_sides(shape)))
    if (shape.child_towards(outer, side) >= 0) sides |= bit(side);
  return sides;
}

// a LEFT JOIN (b LEFT JOIN c) is (a LEFT JOIN b) LEFT JOIN c, if c's condition fails on b's pad and
// nothing else in the brackets uses c.
bool chain(Definition& join, int side) {
  Side& moved = join.sides[side];
  const Side& host = join.sides[moved.parent];
  const uint32 inside = join.baserels_under(side);
  if (moved.kind != RS_LEFT || host.kind != RS_LEFT ||
      (needed_by(join, as_node(moved.conditions)) & join.baserels_under(moved.parent) & ~inside) ==
          0 ||
      (used_by(join, sides_under(join, moved.parent) & ~sides_under(join, side)) & inside) != 0)
    return false;
  moved.parent = host.parent;
  return true;
}

// Whether each row of `side` has exactly one partner in the baserel.
bool always_has_partner(const Definition& join, int side, int baserel, const List* conditions) {
  const List* key = foreign_key_to(join, baserel, conditions);
  for (Var* column : each<Var*>(key))
    if (join.baserels[*bits(join.baserels_in(as_node(column)))].side != side ||
        !compat::is_not_null(join.table_of(column->varno - 1).relation, column->varattno))
      return false;
  return key != NIL;
}

bool make_inner(Definition& join, int side) {
  const uint32 baserels = join.baserels_under(side);
  if (join.sides[side].kind != RS_LEFT || join.sides[side].parent != 0 || !is_single(baserels) ||
      !always_has_partner(join, 0, *bits(baserels), join.sides[side].conditions))
    return false;
  merge_into_parent(join, side);
  return true;
}

void normalize(Definition& join) {
  for (const auto rule : {chain, make_inner})
    for (bool is_changed = true; std::exchange(is_changed, false);)
      for (const int side : bits(optional_sides(join))) is_changed |= rule(join, side);
}

bool drop_left_side(Definition& join, int side, uint32 droppable) {
  const uint32 baserels = join.baserels_under(side);
  if (join.sides[side].kind != RS_LEFT || (baserels & ~droppable) != 0 ||
      baserels != own_baserels(join, side) ||
      (used_by(join, sides_under(join, 0) & ~bit(side)) & baserels) != 0 ||
      !are_looked_up(join, baserels, ~baserels))
    return false;
  join.sides[side].parent = -1;
  for (const int baserel : bits(baserels)) join.baserels[baserel].side = -1;
  return true;
}

bool drop_inner_baserel(Definition& join, int baserel) {
  const int side = join.baserels[baserel].side;
  if (side < 0 || (used_by(join, sides_under(join, 0) & ~bit(side)) & bit(baserel)) != 0)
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

uint32 optional_sides(const Shape& shape) {
  uint32 sides = 0;
  for (int side = 1; side < shape.side_count; side++)
    if (shape.sides[side].parent >= 0) sides |= bit(side);
  return sides;
}

uint32 own_baserels(const Shape& shape, int side) {
  uint32 baserels = 0;
  for (int baserel = 0; baserel < shape.baserel_count; baserel++)
    if (shape.baserels[baserel].side == side) baserels |= bit(baserel);
  return baserels;
}

UniqueLookup lookup_of(const Definition& join, int baserel, uint32 known) {
  return find_lookup(join, baserel, join.sides[join.baserels[baserel].side].conditions, known);
}

bool are_looked_up(const Definition& join, uint32 wanted, uint32 known) {
  for (uint32 before = ~known; std::exchange(before, known) != known;) {
    for (const int baserel : bits(wanted & ~known)) {
      // Which rows an optional side pads depends on all that its ON uses.
      const int side = join.baserels[baserel].side;
      const uint32 reached = side == 0 ? 0 : used_by(join, bit(side)) & ~join.baserels_under(side);
      if ((reached & ~known) == 0 && OidIsValid(lookup_of(join, baserel, known).index))
        known |= bit(baserel);
    }
  }
  return (wanted & ~known) == 0;
}

List* foreign_key_to(const Definition& join, int baserel, const List* conditions) {
  const List* equalities = find_lookup(join, baserel, conditions, ~0U).equalities;
  if (equalities == NIL || list_length(equalities) != list_length(conditions)) return NIL;
  List* key = NIL;
  for (const OpExpr* equality : each<OpExpr*>(equalities)) {
    key = lappend(key, without_relabels(get_rightop(equality)));
    if (!IsA(llast(key), Var)) return NIL;
  }
  const uint32 aliases = aliases_in(as_node(key));
  const Table& referenced = join.table_of(alias_of(join, baserel));
  const Table& referring = join.table_of(*bits(aliases));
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

uint32 drop_harmless(Definition& join, uint32 baserels) {
  for (bool is_changed = true; std::exchange(is_changed, false);) {
    for (const int side : bits(optional_sides(join)))
      is_changed |= drop_left_side(join, side, baserels);
    for (const int baserel : bits(baserels)) is_changed |= drop_inner_baserel(join, baserel);
  }
  return baserels & join.baserels_under(0);
}

Definition& normal_sample(const Definition& sample) {
  Definition& join = *make<Definition>() = sample;
  for (const int side : bits(optional_sides(join))) {
    if (join.sides[side].kind != RS_DERIVED) continue;
    join.baserels[join.sides[side].anchor].side = -1;
    merge_into_parent(join, side);
  }
  fold(join, nullptr);
  normalize(join);
  return join;
}

FlatStatement& normal_statement(Query* rows, const Definition& sample, ParamListInfo parameters) {
  auto& join = *make<FlatStatement>();
  List* tested = NIL;
  for (const int side : bits(optional_sides(sample)))
    for (const int baserel :
         bits(sample.sides[side].kind != RS_LEFT ? sample.baserels_under(side) : 0))
      tested = lappend_oid(tested, sample.table_of(alias_of(sample, baserel)).relation);
  join.tested_tables = tested;
  flatten_statement(join, rows);
  for (int alias = 0; alias < join.alias_count; alias++) check_table(*join.origins[alias].entry);
  fold(join, parameters);
  simplify(join);
  normalize(join);
  drop_harmless(join, join.baserels_under(0) & ~join.baserels_in(as_node(join.outputs)));
  return join;
}

}  // namespace rsjoin

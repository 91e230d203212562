#include "pg/answer/joins.h"

#include "pg/answer/answer.h"
#include "pg/answer/logic.h"
#include "pg/definition/nulls.h"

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
  for (const int unit : bits(own_units(shape, side))) shape.units[unit].side = parent;
  for (const int other : bits(optional_sides(shape)))
    if (shape.sides[other].parent == side) shape.sides[other].parent = parent;
}

// The units that the conditions of some sides use.
uint32 used_by(const Shape& shape, uint32 sides) {
  uint32 units = 0;
  for (const int side : bits(sides)) units |= shape.units_in(as_node(shape.sides[side].conditions));
  return units;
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
  const uint32 inside = join.units_under(side);
  if (moved.kind != RS_LEFT || host.kind != RS_LEFT ||
      (needed_by(join, as_node(moved.conditions)) & join.units_under(moved.parent) & ~inside) ==
          0 ||
      (used_by(join, sides_under(join, moved.parent) & ~sides_under(join, side)) & inside) != 0)
    return false;
  moved.parent = host.parent;
  return true;
}

// Whether each row of `side` has exactly one partner in the unit.
bool always_has_partner(const Definition& join, int side, int unit, const List* conditions) {
  const List* key = foreign_key_to(join, unit, conditions);
  for (Var* column : each<Var*>(key))
    if (join.units[*bits(join.units_in(as_node(column)))].side != side ||
        !compat::is_not_null(join.table_of(column->varno - 1).relation, column->varattno))
      return false;
  return key != NIL;
}

bool make_inner(Definition& join, int side) {
  const uint32 units = join.units_under(side);
  if (join.sides[side].kind != RS_LEFT || join.sides[side].parent != 0 || !is_single(units) ||
      !always_has_partner(join, 0, *bits(units), join.sides[side].conditions))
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
  const uint32 units = join.units_under(side);
  if (join.sides[side].kind != RS_LEFT || (units & ~droppable) != 0 ||
      units != own_units(join, side) ||
      (used_by(join, sides_under(join, 0) & ~bit(side)) & units) != 0 ||
      !are_looked_up(join, units, ~units))
    return false;
  join.sides[side].parent = -1;
  for (const int unit : bits(units)) join.units[unit].side = -1;
  return true;
}

bool drop_inner_unit(Definition& join, int unit) {
  const int side = join.units[unit].side;
  if (side < 0 || (used_by(join, sides_under(join, 0) & ~bit(side)) & bit(unit)) != 0) return false;
  List* own = NIL;
  List* others = NIL;
  for (Node* condition : each<Node*>(join.sides[side].conditions)) {
    List*& list = (join.units_in(condition) & bit(unit)) != 0 ? own : others;
    list = lappend(list, condition);
  }
  if (!always_has_partner(join, side, unit, own)) return false;
  join.sides[side].conditions = others;
  join.units[unit].side = -1;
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

uint32 own_units(const Shape& shape, int side) {
  uint32 units = 0;
  for (int unit = 0; unit < shape.unit_count; unit++)
    if (shape.units[unit].side == side) units |= bit(unit);
  return units;
}

Lookup lookup_of(const Definition& join, int unit, uint32 known) {
  return find_lookup(join, unit, join.sides[join.units[unit].side].conditions, known);
}

bool are_looked_up(const Definition& join, uint32 wanted, uint32 known) {
  for (uint32 before = ~known; std::exchange(before, known) != known;) {
    for (const int unit : bits(wanted & ~known)) {
      // Which rows an optional side pads depends on all that its ON uses.
      const int side = join.units[unit].side;
      const uint32 reached = side == 0 ? 0 : used_by(join, bit(side)) & ~join.units_under(side);
      if ((reached & ~known) == 0 && OidIsValid(lookup_of(join, unit, known).index))
        known |= bit(unit);
    }
  }
  return (wanted & ~known) == 0;
}

List* foreign_key_to(const Definition& join, int unit, const List* conditions) {
  const List* equalities = find_lookup(join, unit, conditions, ~0U).equalities;
  if (equalities == NIL || list_length(equalities) != list_length(conditions)) return NIL;
  List* key = NIL;
  for (const OpExpr* equality : each<OpExpr*>(equalities)) {
    key = lappend(key, without_relabels(get_rightop(equality)));
    if (!IsA(llast(key), Var)) return NIL;
  }
  const uint32 aliases = aliases_in(as_node(key));
  const Table& referenced = join.table_of(alias_of(join, unit));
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

uint32 drop_harmless(Definition& join, uint32 units) {
  for (bool is_changed = true; std::exchange(is_changed, false);) {
    for (const int side : bits(optional_sides(join)))
      is_changed |= drop_left_side(join, side, units);
    for (const int unit : bits(units)) is_changed |= drop_inner_unit(join, unit);
  }
  return units & join.units_under(0);
}

Definition& normal_sample(const Definition& sample) {
  Definition& join = *make<Definition>() = sample;
  for (const int side : bits(optional_sides(join))) {
    if (join.sides[side].kind != RS_DERIVED) continue;
    join.units[join.sides[side].anchor].side = -1;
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
    for (const int unit : bits(sample.sides[side].kind != RS_LEFT ? sample.units_under(side) : 0))
      tested = lappend_oid(tested, sample.table_of(alias_of(sample, unit)).relation);
  join.tested_tables = tested;
  flatten_statement(join, rows);
  for (int alias = 0; alias < join.alias_count; alias++) check_table(*join.origins[alias].entry);
  fold(join, parameters);
  simplify(join);
  normalize(join);
  drop_harmless(join, join.units_under(0) & ~join.units_in(as_node(join.outputs)));
  return join;
}

}  // namespace rsjoin

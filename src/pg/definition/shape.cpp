#include "pg/definition/shape.h"

namespace rsjoin {

int Shape::add_unit(const Unit& unit) {
  if (unit_count == RS_MAX_ALIASES) refuse_size();
  units[unit_count] = unit;
  return unit_count++;
}

int Shape::add_side(rs_kind kind, int parent) {
  if (side_count == RS_MAX_ALIASES) refuse_size();
  sides[side_count] = {kind, parent, -1, NIL, NIL, NIL, NIL};
  return side_count++;
}

uint32 Shape::units_in(Node* expression) const {
  const uint32 aliases = aliases_in(expression);
  uint32 found = 0;
  for (int unit = 0; unit < unit_count; unit++)
    if ((units[unit].aliases & aliases) != 0) found |= bit(unit);
  return found;
}

int Shape::child_towards(int outer, int side) const {
  while (side > 0 && sides[side].parent != outer) side = sides[side].parent;
  return side > 0 ? side : -1;
}

uint32 Shape::units_under(int side) const {
  uint32 found = 0;
  for (int unit = 0; unit < unit_count; unit++)
    if (units[unit].side == side || child_towards(side, units[unit].side) >= 0) found |= bit(unit);
  return found;
}

int Shape::seat_of(uint32 set, int side) const {
  int seat = -1;
  for (int unit : bits(set)) {
    if (units[unit].side != side) {
      const int child = child_towards(side, units[unit].side);
      if (child < 0 || sides[child].kind != RS_DERIVED) return -1;
      unit = sides[child].anchor;
    }
    if (seat >= 0 && seat != unit) return -1;
    seat = unit;
  }
  return seat;
}

uint32 aliases_in(Node* expression) {
  uint32 aliases = 0;
  any_node(expression, [&](Node* node) {
    if (IsA(node, Var)) aliases |= bit(castNode(Var, node)->varno - 1);
    return false;
  });
  return aliases;
}

void refuse(const char* construct, const char* hint) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("a sample's query cannot use %s", construct), errhint("%s", hint));
}

void refuse_size() {
  ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
          errmsg("a sample can join at most %d tables", RS_MAX_ALIASES),
          errhint("Join the remaining tables to the sample."));
}

}  // namespace rsjoin

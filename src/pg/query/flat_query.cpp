#include "pg/query/flat_query.h"

namespace rsjoin {

int FlatQuery::add_baserel(const Baserel& baserel) {
  if (baserel_count == RS_MAX_BASERELS) return -1;
  baserels[baserel_count] = baserel;
  return baserel_count++;
}

int FlatQuery::add_side(rs_kind kind, int parent) {
  if (side_count == RS_MAX_BASERELS) return -1;
  sides[side_count] = {kind, parent, -1, NIL};
  return side_count++;
}

uint32 FlatQuery::optional_sides() const {
  uint32 found = 0;
  for (int side = 1; side < side_count; side++)
    if (sides[side].parent >= 0) found |= bit(side);
  return found;
}

uint32 FlatQuery::sides_under(int side) const {
  uint32 found = bit(side);
  for (const int inner : bits(optional_sides()))
    if (child_towards(side, inner) >= 0) found |= bit(inner);
  return found;
}

int FlatQuery::child_towards(int outer, int side) const {
  while (side > 0 && sides[side].parent != outer) side = sides[side].parent;
  return side > 0 ? side : -1;
}

uint32 FlatQuery::baserels_in(Node* expression) const {
  const uint32 used = aliases_in(expression);
  uint32 found = 0;
  for (int baserel = 0; baserel < baserel_count; baserel++)
    if ((baserels[baserel].aliases & used) != 0) found |= bit(baserel);
  return found;
}

uint32 FlatQuery::baserels_used_by(uint32 set) const {
  uint32 found = 0;
  for (const int side : bits(set)) found |= baserels_in(as_node(sides[side].conditions));
  return found;
}

uint32 FlatQuery::own_baserels(int side) const {
  uint32 found = 0;
  for (int baserel = 0; baserel < baserel_count; baserel++)
    if (baserels[baserel].side == side) found |= bit(baserel);
  return found;
}

uint32 FlatQuery::baserels_under(int side) const {
  uint32 found = 0;
  for (int baserel = 0; baserel < baserel_count; baserel++)
    if (baserels[baserel].side == side || child_towards(side, baserels[baserel].side) >= 0)
      found |= bit(baserel);
  return found;
}

int FlatQuery::baserel_holding(uint32 set, int side) const {
  int holder = -1;
  for (int baserel : bits(set)) {
    if (baserels[baserel].side != side) {
      const int child = child_towards(side, baserels[baserel].side);
      if (child < 0 || sides[child].kind != RS_DERIVED) return -1;
      baserel = sides[child].anchor;
    }
    if (holder >= 0 && holder != baserel) return -1;
    holder = baserel;
  }
  return holder;
}

uint32 aliases_in(Node* expression) {
  uint32 aliases = 0;
  any_node(expression, [&](Node* node) {
    if (!IsA(node, Var)) return false;
    const int alias = castNode(Var, node)->varno - 1;
    Assert(alias >= 0 && alias < RS_MAX_BASERELS);
    aliases |= bit(alias);
    return false;
  });
  return aliases;
}

Node* renumber_aliases(Node* expression, const std::array<int, RS_MAX_BASERELS>& varnos) {
  return replace_vars(expression, [&](const Var* var) {
    return as_node(makeVar(varnos[var->varno - 1], var->varattno, var->vartype, var->vartypmod,
                           var->varcollid, 0));
  });
}

}  // namespace rsjoin

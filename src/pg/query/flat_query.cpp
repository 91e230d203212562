#include "pg/query/flat_query.h"

namespace rsjoin {

int Shape::add_baserel(const Baserel& baserel) {
  if (baserel_count == RS_MAX_BASERELS) refuse_size();
  baserels[baserel_count] = baserel;
  return baserel_count++;
}

int Shape::add_side(rs_kind kind, int parent) {
  if (side_count == RS_MAX_BASERELS) refuse_size();
  sides[side_count] = {kind, parent, -1, NIL, NIL, NIL, NIL};
  return side_count++;
}

uint32 Shape::baserels_in(Node* expression) const {
  const uint32 aliases = aliases_in(expression);
  uint32 found = 0;
  for (int baserel = 0; baserel < baserel_count; baserel++)
    if ((baserels[baserel].aliases & aliases) != 0) found |= bit(baserel);
  return found;
}

int Shape::child_towards(int outer, int side) const {
  while (side > 0 && sides[side].parent != outer) side = sides[side].parent;
  return side > 0 ? side : -1;
}

uint32 Shape::baserels_under(int side) const {
  uint32 found = 0;
  for (int baserel = 0; baserel < baserel_count; baserel++)
    if (baserels[baserel].side == side || child_towards(side, baserels[baserel].side) >= 0)
      found |= bit(baserel);
  return found;
}

int Shape::baserel_holding(uint32 set, int side) const {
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
          errmsg("a sample can join at most %d tables", RS_MAX_BASERELS),
          errhint("Join the remaining tables to the sample."));
}

}  // namespace rsjoin

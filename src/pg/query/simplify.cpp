#include "pg/query/simplify.h"

#include "pg/query/nullability.h"
#include "pg/query/unique_lookup.h"

namespace rsjoin {
namespace {

// The baserels without which a row of this side is turned away: by a condition of the side itself
// or of an EXISTS in it.
uint32 needed_at(const FlatQuery& query, int side) {
  uint32 needed = needed_by(query, as_node(query.sides[side].conditions));
  for (const int child : bits(query.optional_sides()))
    if (query.sides[child].parent == side && query.sides[child].kind == RS_EXISTS)
      needed |= needed_at(query, child);
  return needed;
}

// A LEFT JOIN is an inner join if a condition further out turns all its pads away.
bool make_inner(FlatQuery& query, int side) {
  if (query.sides[side].kind != RS_LEFT ||
      (needed_at(query, query.sides[side].parent) & query.baserels_under(side)) == 0)
    return false;
  merge_into_parent(query, side);
  return true;
}

// LEFT JOIN b WHERE b.x IS NULL is NOT EXISTS, if b.x has a value in every partner.
bool make_anti_join(FlatQuery& query, int side) {
  List*& conditions = query.sides[query.sides[side].parent].conditions;
  for (Node* condition : each<Node*>(query.sides[side].kind == RS_LEFT ? conditions : NIL)) {
    if (!IsA(condition, NullTest)) continue;
    const NullTest* test = castNode(NullTest, condition);
    if (test->nulltesttype != IS_NULL || test->argisrow ||
        (nulled_by(query, as_node(test->arg)) & query.baserels_under(side)) == 0 ||
        !is_never_null(query, as_node(test->arg), side))
      continue;
    query.sides[side].kind = RS_NOT_EXISTS;
    conditions = list_delete_ptr(list_copy(conditions), condition);
    return true;
  }
  return false;
}

// A LEFT JOIN to a unique key keeps each row once, so it matters only if something uses its
// columns.
bool drop_left_join(FlatQuery& query, int side, uint32 droppable) {
  const uint32 baserels = query.baserels_under(side);
  if (query.sides[side].kind != RS_LEFT || (baserels & ~droppable) != 0 ||
      baserels != query.own_baserels(side) ||
      (query.baserels_used_by(query.sides_under(0) & ~bit(side)) & baserels) != 0 ||
      !are_looked_up(query, baserels, ~baserels))
    return false;
  query.sides[side].parent = -1;
  for (const int baserel : bits(baserels)) query.baserels[baserel].side = -1;
  return true;
}

// In a LEFT JOIN (b LEFT JOIN c), c can move out if its condition fails on b's pad and nothing else
// in the brackets uses c.
bool move_out(FlatQuery& query, int side) {
  Side& moved = query.sides[side];
  const Side& host = query.sides[moved.parent];
  const uint32 inside = query.baserels_under(side);
  const uint32 rest = query.sides_under(moved.parent) & ~query.sides_under(side);
  if (moved.kind != RS_LEFT || host.kind != RS_LEFT ||
      (needed_by(query, as_node(moved.conditions)) & query.baserels_under(moved.parent) &
       ~inside) == 0 ||
      (query.baserels_used_by(rest) & inside) != 0)
    return false;
  moved.parent = host.parent;
  return true;
}

}  // namespace

void simplify(FlatQuery& query) {
  repeat_on_sides(query, make_inner);
  repeat_on_sides(query, make_anti_join);
  drop_left_joins(query, ~query.baserels_in(as_node(query.outputs)));
}

void drop_left_joins(FlatQuery& query, uint32 droppable) {
  repeat_on_sides(query,
                  [&](FlatQuery& same, int side) { return drop_left_join(same, side, droppable); });
}

void chain_left_joins(FlatQuery& query) { repeat_on_sides(query, move_out); }

void merge_into_parent(FlatQuery& query, int side) {
  const int parent = std::exchange(query.sides[side].parent, -1);
  Assert(parent >= 0);
  query.sides[parent].conditions =
      list_concat_copy(query.sides[parent].conditions, query.sides[side].conditions);
  for (const int baserel : bits(query.own_baserels(side))) query.baserels[baserel].side = parent;
  for (const int other : bits(query.optional_sides()))
    if (query.sides[other].parent == side) query.sides[other].parent = parent;
}

}  // namespace rsjoin

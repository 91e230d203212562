// Rewrites the sides of a flattened query into cheaper ones that give the same rows.
#include "pg/definition/derive.h"
#include "pg/query/nullability.h"
#include "pg/query/unique_lookup.h"

namespace rsjoin {
namespace {

// A side that is gone keeps its place until arrange numbers the sides again. It has no parent.
class Simplifier {
 public:
  explicit Simplifier(Definition& definition) : shape_(definition), sides_(definition.sides) {}

  // Applies a rule to every side, until it changes none.
  void repeat(bool (Simplifier::*rule)(int)) {
    for (bool is_changed = true; std::exchange(is_changed, false);)
      for (int side = 1; side < shape_.side_count; side++)
        if (sides_[side].parent >= 0) is_changed |= (this->*rule)(side);
  }

  // A LEFT JOIN is an inner join if a condition further out turns all its pads away.
  bool make_inner(int side) {
    const int parent = sides_[side].parent;
    if (sides_[side].kind != RS_LEFT || (needed_at(parent) & shape_.baserels_under(side)) == 0)
      return false;
    sides_[parent].conditions = list_concat(sides_[parent].conditions, sides_[side].conditions);
    for (int baserel = 0; baserel < shape_.baserel_count; baserel++)
      if (shape_.baserels[baserel].side == side) shape_.baserels[baserel].side = parent;
    for (int other = 1; other < shape_.side_count; other++)
      if (sides_[other].parent == side) sides_[other].parent = parent;
    sides_[side].parent = -1;
    return true;
  }

  // (a LEFT JOIN b) LEFT JOIN c is a LEFT JOIN (b LEFT JOIN c), if c's condition uses only b and
  // fails on b's pad. NOT EXISTS takes away the rows of b that have a partner and leaves no pad for
  // them, so it moves in as a LEFT JOIN, and the test for its pad stays outside.
  bool nest(int side) {
    Side& moved = sides_[side];
    const uint32 outside =
        shape_.baserels_in(as_node(moved.conditions)) & ~shape_.baserels_under(side);
    if (moved.kind == RS_EXISTS || outside == 0) return false;
    const int host = shape_.child_towards(moved.parent, shape_.baserels[*bits(outside)].side);
    if (host < 0 || sides_[host].kind != RS_LEFT || (outside & ~shape_.baserels_under(host)) != 0 ||
        (needed_by(shape_, as_node(moved.conditions)) & outside) == 0)
      return false;
    if (moved.kind == RS_NOT_EXISTS) {
      Node* is_padded =
          null_test(presence_of(shape_.baserels[first_baserel(side)].aliases), IS_NULL);
      sides_[moved.parent].conditions = lappend(sides_[moved.parent].conditions, is_padded);
    }
    moved.kind = RS_LEFT;
    moved.parent = host;
    return true;
  }

  // LEFT JOIN b WHERE b.x IS NULL is NOT EXISTS, if b.x has a value in every partner.
  bool keep_only_pads(int side) {
    List*& conditions = sides_[sides_[side].parent].conditions;
    for (Node* condition : each<Node*>(sides_[side].kind == RS_LEFT ? conditions : NIL)) {
      if (!IsA(condition, NullTest)) continue;
      const NullTest* test = castNode(NullTest, condition);
      if (test->nulltesttype != IS_NULL || test->argisrow ||
          (nulled_by(shape_, as_node(test->arg)) & shape_.baserels_under(side)) == 0 ||
          !is_never_null(shape_, as_node(test->arg), side))
        continue;
      sides_[side].kind = RS_NOT_EXISTS;
      conditions = list_delete_ptr(conditions, condition);
      return true;
    }
    return false;
  }

  // A LEFT JOIN to a unique key keeps each row once, so it matters only if something uses its
  // columns.
  bool drop_unused(int side) {
    const uint32 baserels = shape_.baserels_under(side);
    if (sides_[side].kind != RS_LEFT || !is_single(baserels)) return false;
    uint32 used = shape_.baserels_in(as_node(shape_.outputs));
    for (int other = 0; other < shape_.side_count; other++)
      if (other != side && (other == 0 || sides_[other].parent >= 0))
        used |= shape_.baserels_in(as_node(sides_[other].conditions));
    if ((used & baserels) != 0 ||
        !OidIsValid(find_lookup(shape_, *bits(baserels), sides_[side].conditions, ~baserels).index))
      return false;
    sides_[side].parent = shape_.baserels[*bits(baserels)].side = -1;
    return true;
  }

 private:
  // The baserels without which a row of this side is turned away: by a condition of the side itself
  // or of an EXISTS in it.
  uint32 needed_at(int side) const {
    uint32 needed = needed_by(shape_, as_node(sides_[side].conditions));
    for (int child = 1; child < shape_.side_count; child++)
      if (sides_[child].parent == side && sides_[child].kind == RS_EXISTS)
        needed |= needed_at(child);
    return needed;
  }

  int first_baserel(int side) const {
    int baserel = 0;
    while (shape_.baserels[baserel].side != side) baserel++;
    return baserel;
  }

  Definition& shape_;
  std::array<Side, RS_MAX_BASERELS>& sides_;
};

}  // namespace

void simplify(Definition& definition) {
  Simplifier simplifier(definition);
  for (const auto rule : {&Simplifier::make_inner, &Simplifier::nest, &Simplifier::keep_only_pads,
                          &Simplifier::drop_unused})
    simplifier.repeat(rule);
}

}  // namespace rsjoin

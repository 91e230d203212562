// Brings the sides into the form that the core takes: each hangs on one baserel by equalities, and
// has only keys and filters inside. Whatever does not fit is put into a derived side, whose join is
// stored, so that any expression over it can be a key or a filter.
#include "pg/definition/derive.h"
#include "pg/query/join_keys.h"
#include "pg/query/nullability.h"

namespace rsjoin {
namespace {

class Arranger {
 public:
  explicit Arranger(Shape& shape) : shape_(shape), sides_(shape.sides) {}

  void run() {
    for_each_optional([&](int side) { check_reach(side); });
    for_each_optional([&](int side) { gather_outside(side); });
    for_each_optional([&](int side) {
      if (!is_plain_inside(side)) derive(side, own_baserels(side), ~0U);
    });
    for_each_optional([&](int side) {
      const int parent = sides_[side].parent;
      sides_[side].anchor = outside_of(side) != 0 ? shape_.baserel_holding(outside_of(side), parent)
                                                  : *bits(own_baserels(parent));
    });
    renumber();
  }

 private:
  template <class Visit>
  void for_each_optional(Visit visit) {
    for (int side = 1; side < shape_.side_count; side++)
      if (sides_[side].parent >= 0 && sides_[side].kind != RS_DERIVED) visit(side);
  }

  uint32 own_baserels(int side) const {
    uint32 baserels = 0;
    for (int baserel = 0; baserel < shape_.baserel_count; baserel++)
      if (shape_.baserels[baserel].side == side) baserels |= bit(baserel);
    return baserels;
  }

  uint32 outside_of(int side) const {
    return shape_.baserels_in(as_node(sides_[side].conditions)) & ~shape_.baserels_under(side);
  }

  void check_reach(int side) const {
    const uint32 inside = shape_.baserels_under(side);
    const char* place = sides_[side].kind == RS_LEFT ? "the ON of an outer join" : "EXISTS or IN";
    if ((outside_of(side) & ~shape_.baserels_under(sides_[side].parent)) != 0)
      refuse(psprintf("a condition in %s that reaches past the join or subquery around it", place),
             kStoreResult);
    for (Node* condition : each<Node*>(sides_[side].conditions)) {
      const auto is_mixed = [&](Node* node) {
        return (shape_.baserels_in(node) & inside) != 0 &&
               (shape_.baserels_in(node) & ~inside) != 0;
      };
      if (is_mixed(condition) && is_of_a_branch(condition))
        refuse(
            "UNION ALL in an outer join, EXISTS or IN, with a branch that refers to a table "
            "outside",
            "If all branches have the same equality with it, move that to a SELECT around them.");
      if (is_mixed(condition) && (!is_equality(condition) || is_mixed(get_leftop(condition)) ||
                                  is_mixed(get_rightop(condition))))
        refuse(psprintf("an inequality, or any condition but a hashable equality, between the two "
                        "sides of %s",
                        place),
               kStoreResult);
    }
  }

  // Whether equalities between just these baserels connect them all.
  bool are_linked(uint32 baserels, int side) const {
    uint32 linked = baserels & -baserels;
    for (uint32 before = 0; std::exchange(before, linked) != linked;) {
      for (Node* condition : each<Node*>(sides_[side].conditions)) {
        const uint32 used = shape_.baserels_in(condition);
        if ((used & linked) != 0 && (used & ~baserels) == 0 && is_equality(condition))
          linked |= used;
      }
    }
    return linked == baserels;
  }

  // A side that reaches several baserels outside it, or a pad, needs them stored as one.
  void gather_outside(int side) {
    const int parent = sides_[side].parent;
    uint32 reached = outside_of(side);
    if (reached == 0 || shape_.baserel_holding(reached, parent) >= 0) return;
    uint32 baserels = 0;
    uint32 siblings = 0;
    for (uint32 before = 0; std::exchange(before, reached) != reached;) {
      for (const int baserel : bits(reached)) {
        const int holder = shape_.baserel_holding(bit(baserel), parent);
        const int sibling = shape_.child_towards(parent, shape_.baserels[baserel].side);
        if (holder >= 0) {
          baserels |= bit(holder);
        } else {
          siblings |= bit(sibling);
          reached |= outside_of(sibling);
        }
      }
    }
    derive(parent, baserels != 0 && are_linked(baserels, parent) ? baserels : own_baserels(parent),
           siblings);
  }

  bool is_plain_inside(int side) const {
    const uint32 inside = shape_.baserels_under(side);
    const auto has_holder = [&](Node* node) {
      const uint32 baserels = shape_.baserels_in(node) & inside;
      return baserels == 0 || shape_.baserel_holding(baserels, side) >= 0;
    };
    for (Node* condition : each<Node*>(sides_[side].conditions))
      if (!has_holder(condition) && !(is_equality(condition) && has_holder(get_leftop(condition)) &&
                                      has_holder(get_rightop(condition))))
        return false;
    return true;
  }

  // Moves some of a side's baserels and of its `children` into a new derived side, and with them
  // the conditions that use nothing else.
  void derive(int side, uint32 baserels, uint32 children) {
    const int derived = shape_.add_side(RS_DERIVED, side);
    for (int child = 1; child < derived; child++)
      if (sides_[child].parent == side &&
          (sides_[child].kind == RS_DERIVED ? baserels & bit(sides_[child].anchor)
                                            : children & bit(child)) != 0)
        sides_[child].parent = derived;
    for (const int baserel : bits(baserels)) shape_.baserels[baserel].side = derived;
    sides_[derived].anchor = shape_.add_baserel({SamplerTable::kDerived, 0, side, 0, NIL});
    const uint32 moved = shape_.baserels_under(derived);
    for (Node* condition : each<Node*>(std::exchange(sides_[side].conditions, NIL))) {
      List*& home =
          sides_[(shape_.baserels_in(condition) & ~moved) == 0 ? derived : side].conditions;
      home = lappend(home, condition);
    }
  }

  // Leaves out what simplify dropped, and puts parents before their children.
  void renumber() {
    const Shape old = shape_;
    std::array<int, RS_MAX_BASERELS> side_numbers{};
    std::array<int, RS_MAX_BASERELS> order{};
    shape_.side_count = 1;
    for (int next = 0; next < shape_.side_count; next++)
      for (int side = 1; side < old.side_count; side++)
        if (old.sides[side].parent == order[next])
          order[side_numbers[side] = shape_.side_count++] = side;
    std::array<int, RS_MAX_BASERELS> baserel_numbers{};
    shape_.baserel_count = 0;
    for (int baserel = 0; baserel < old.baserel_count; baserel++) {
      if (old.baserels[baserel].side < 0) continue;
      baserel_numbers[baserel] = shape_.add_baserel(old.baserels[baserel]);
      shape_.baserels[baserel_numbers[baserel]].side = side_numbers[old.baserels[baserel].side];
    }
    for (int side = 1; side < shape_.side_count; side++) {
      sides_[side] = old.sides[order[side]];
      sides_[side].parent = side_numbers[sides_[side].parent];
      sides_[side].anchor = baserel_numbers[sides_[side].anchor];
    }
  }

  Shape& shape_;
  std::array<Side, RS_MAX_BASERELS>& sides_;
};

}  // namespace

void arrange(Shape& shape) { Arranger(shape).run(); }

}  // namespace rsjoin

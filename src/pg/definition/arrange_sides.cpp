// Brings the sides into the form that the core takes: each hangs on one baserel by equalities, and
// has only keys and filters inside. Whatever does not fit is put into a derived side, whose join is
// stored, so that any expression over it can be a key or a filter.
#include "pg/definition/derive.h"
#include "pg/query/join_keys.h"
#include "pg/query/nullability.h"
#include "pg/query/simplify.h"

namespace rsjoin {
namespace {

// (a LEFT JOIN b) LEFT JOIN c is a LEFT JOIN (b LEFT JOIN c), if c's condition uses only b and
// fails on b's pad. NOT EXISTS takes away the rows of b that have a partner and leaves no pad for
// them, so it moves in as a LEFT JOIN, and the test for its pad stays outside.
bool nest(FlatQuery& query, int side) {
  Side& moved = query.sides[side];
  const uint32 outside = query.baserels_used_by(bit(side)) & ~query.baserels_under(side);
  if (moved.kind == RS_EXISTS || outside == 0) return false;
  const int host = query.child_towards(moved.parent, query.baserels[*bits(outside)].side);
  if (host < 0 || query.sides[host].kind != RS_LEFT ||
      (outside & ~query.baserels_under(host)) != 0 ||
      (needed_by(query, as_node(moved.conditions)) & outside) == 0)
    return false;
  if (moved.kind == RS_NOT_EXISTS) {
    Node* presence = presence_of(query.baserels[*bits(query.own_baserels(side))].aliases);
    List*& conditions = query.sides[moved.parent].conditions;
    conditions = lappend(list_copy(conditions), null_test(presence, IS_NULL));
  }
  moved.kind = RS_LEFT;
  moved.parent = host;
  return true;
}

class Arranger {
 public:
  explicit Arranger(FlatQuery& query) : query_(query), sides_(query.sides) {}

  void run() {
    for_each_optional([&](int side) { check_reach(side); });
    for_each_optional([&](int side) { gather_outside(side); });
    for_each_optional([&](int side) {
      if (!is_plain_inside(side)) derive(side, query_.own_baserels(side), ~0U);
    });
    for_each_optional([&](int side) {
      const int parent = sides_[side].parent;
      sides_[side].anchor = outside_of(side) != 0 ? query_.baserel_holding(outside_of(side), parent)
                                                  : *bits(query_.own_baserels(parent));
    });
    renumber();
  }

 private:
  template <class Visit>
  void for_each_optional(Visit visit) {
    for (int side = 1; side < query_.side_count; side++)
      if (sides_[side].parent >= 0 && sides_[side].kind != RS_DERIVED) visit(side);
  }

  uint32 outside_of(int side) const {
    return query_.baserels_in(as_node(sides_[side].conditions)) & ~query_.baserels_under(side);
  }

  void check_reach(int side) const {
    const uint32 inside = query_.baserels_under(side);
    const char* place = sides_[side].kind == RS_LEFT ? "the ON of an outer join" : "EXISTS or IN";
    if ((outside_of(side) & ~query_.baserels_under(sides_[side].parent)) != 0)
      refuse(psprintf("a condition in %s that reaches past the join or subquery around it", place),
             kStoreResult);
    for (Node* condition : each<Node*>(sides_[side].conditions)) {
      const auto is_mixed = [&](Node* node) {
        return (query_.baserels_in(node) & inside) != 0 &&
               (query_.baserels_in(node) & ~inside) != 0;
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
        const uint32 used = query_.baserels_in(condition);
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
    if (reached == 0 || query_.baserel_holding(reached, parent) >= 0) return;
    uint32 baserels = 0;
    uint32 siblings = 0;
    for (uint32 before = 0; std::exchange(before, reached) != reached;) {
      for (const int baserel : bits(reached)) {
        const int holder = query_.baserel_holding(bit(baserel), parent);
        const int sibling = query_.child_towards(parent, query_.baserels[baserel].side);
        if (holder >= 0) {
          baserels |= bit(holder);
        } else {
          siblings |= bit(sibling);
          reached |= outside_of(sibling);
        }
      }
    }
    derive(parent,
           baserels != 0 && are_linked(baserels, parent) ? baserels : query_.own_baserels(parent),
           siblings);
  }

  bool is_plain_inside(int side) const {
    const uint32 inside = query_.baserels_under(side);
    const auto has_holder = [&](Node* node) {
      const uint32 baserels = query_.baserels_in(node) & inside;
      return baserels == 0 || query_.baserel_holding(baserels, side) >= 0;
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
    const int derived = query_.add_side(RS_DERIVED, side);
    if (derived < 0 || query_.baserel_count == RS_MAX_BASERELS) kTooManyTables.raise();
    for (int child = 1; child < derived; child++)
      if (sides_[child].parent == side &&
          (sides_[child].kind == RS_DERIVED ? baserels & bit(sides_[child].anchor)
                                            : children & bit(child)) != 0)
        sides_[child].parent = derived;
    for (const int baserel : bits(baserels)) query_.baserels[baserel].side = derived;
    sides_[derived].anchor = query_.add_baserel({Baserel::kDerived, 0, side});
    const uint32 moved = query_.baserels_under(derived);
    for (Node* condition : each<Node*>(std::exchange(sides_[side].conditions, NIL))) {
      List*& home =
          sides_[(query_.baserels_in(condition) & ~moved) == 0 ? derived : side].conditions;
      home = lappend(home, condition);
    }
  }

  // Leaves out what simplify dropped, and puts parents before their children.
  void renumber() {
    const FlatQuery old = query_;
    std::array<int, RS_MAX_BASERELS> side_numbers{};
    std::array<int, RS_MAX_BASERELS> order{};
    query_.side_count = 1;
    for (int next = 0; next < query_.side_count; next++)
      for (int side = 1; side < old.side_count; side++)
        if (old.sides[side].parent == order[next])
          order[side_numbers[side] = query_.side_count++] = side;
    std::array<int, RS_MAX_BASERELS> baserel_numbers{};
    query_.baserel_count = 0;
    for (int baserel = 0; baserel < old.baserel_count; baserel++) {
      if (old.baserels[baserel].side < 0) continue;
      baserel_numbers[baserel] = query_.add_baserel(old.baserels[baserel]);
      query_.baserels[baserel_numbers[baserel]].side = side_numbers[old.baserels[baserel].side];
    }
    for (int side = 1; side < query_.side_count; side++) {
      sides_[side] = old.sides[order[side]];
      sides_[side].parent = side_numbers[sides_[side].parent];
      sides_[side].anchor = baserel_numbers[sides_[side].anchor];
    }
  }

  FlatQuery& query_;
  std::array<Side, RS_MAX_BASERELS>& sides_;
};

}  // namespace

void nest_sides(FlatQuery& query) { repeat_on_sides(query, nest); }

void arrange_sides(FlatQuery& query) { Arranger(query).run(); }

}  // namespace rsjoin

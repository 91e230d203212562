// Follows an entity through joins: which columns are equal to it, and how many rows it can have.
#pragma once

#include "pg/approx/entity_query.h"

namespace rsjoin {

// The rows of a part of FROM.
struct EntityJoin {
  List *entity, *padded;  // as in EntityQuery; NIL if the rows do not come of the root
  Multiplicity multiplicity;
  // Its range table entries. The loose ones do not come of the root, and are not known to be looked
  // up by a unique key. `multiplicity` leaves those out.
  Bitmapset *entries, *loose;

  bool is_entity(const Node* node) const;
  bool is_entity_or_null(const Node* node, Index depth = 0) const;

  // Takes in the entries of another part, but not its columns.
  void add_entries(const EntityJoin& other);
  // These conditions hold wherever the `joined` entries have a row. It finds those of them that
  // are looked up.
  void find_lookups(const Query* query, const List* conditions, const Bitmapset* joined);
  // Whether a loose entry is a subquery with one row at most for each entity.
  bool is_unique_subquery(const Query* query, int entry, const EntityColumn& column) const;
};

// What follows from conditions that are the entity's own equality.
class EntityEqualities {
 public:
  EntityEqualities(const EntityColumn& entity, const List* conditions);

  // Whether one of them has sides that pass these two tests.
  template <class One, class Other>
  bool has(One is_one, Other is_other) const {
    for (const List* sides : each<List*>(equalities_))
      if (is_one(static_cast<Node*>(linitial(sides))) &&
          is_other(static_cast<Node*>(lsecond(sides))))
        return true;
    return false;
  }
  // Whether they keep two parts to the same entity. `outer` is `depth` levels above them.
  bool join(const EntityJoin& outer, const EntityJoin& own, Index depth = 0) const;

  // If they hold for all the rows, adds the columns that are thus the entity.
  void spread(EntityJoin& rows) const;
  // The same for the ON of an outer join that pads these entries.
  void spread(EntityJoin& rows, const Bitmapset* padded_entries) const;

 private:
  template <class Add>
  void for_each_twin(const EntityJoin& rows, Add add) const;

  const EntityColumn& entity_;
  List* equalities_ = NIL;  // the two sides of each, in both orders
};

// Whether an expression's values are told apart as the entity's are.
inline bool is_like(const EntityColumn& entity, const Node* expression) {
  return exprType(expression) == entity.var->vartype &&
         exprCollation(expression) == entity.var->varcollid;
}

}  // namespace rsjoin

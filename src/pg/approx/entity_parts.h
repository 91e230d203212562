// Decides which of an aggregation's measures come from which entities of a sample. What adds up
// over rows comes from the sample's rows instead, since a few huge entities can have most of those.
#pragma once

#include "pg/approx/entity_query.h"
#include "pg/statement/agg_query.h"

namespace rsjoin {

struct EntityPart {
  int entity;
  Multiplicity multiplicity;
  // These are each a Query, and later its plan.
  Node* rows;   // the keys, an input for each of the aggregation's measures, the entity, and false
  List* sizes;  // as in EntityQuery; NIL if no entity can add much to a measure
  Node* other_keys;  // as in EntityQuery; null without `sizes`
  Node* preview;     // see write_entity_preview; null if none is worth running
  bool has_joins;

  List* key_equalities;  // as in EntityQuery
  List* measures;        // the numbers of its own
  List* distinct;        // of those, the ones that count entities
  // For each of its own, a constant with the most that one row adds to it. That may be infinite.
  List* largest;

  double largest_of(int position) const {
    return DatumGetFloat8(list_nth_node(Const, largest, position)->constvalue);
  }
  // Whether one entity adds no more than that.
  bool is_bounded(int position) const {
    return list_member_int(distinct, list_nth_int(measures, position)) ||
           (multiplicity == Multiplicity::kOne && std::isfinite(largest_of(position)));
  }

  template <class Visit>
  void for_each_node(Visit visit) {
    visit(rows), visit(sizes), visit(other_keys), visit(preview), visit(key_equalities),
        visit(measures), visit(distinct), visit(largest);
  }
};

// Finds a part for each of these measures. `parts` gets them packed.
Refusal find_entity_parts(const AggQuery& agg, Bitmapset* measures, const Definition& sample,
                          ParamListInfo parameters, List*& parts, uint32& lossless_aliases);

}  // namespace rsjoin

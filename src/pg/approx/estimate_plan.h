// All that a plan needs to get the groups of an aggregation from a sample.
#pragma once

#include "pg/approx/value_range.h"
#include "pg/statement/agg_query.h"

namespace rsjoin {

struct EstimatePlan {
  Oid view;
  uint64 layout, key_fingerprint;  // of the definition that was matched
  uint32 lossless_aliases;         // as in ViewMatch
  bool is_generic;                 // it was planned without the values of its parameters
  List* alternatives;              // the other samples that match, and were not built yet
  Node* rows;                      // a plan; null if the entities give all
  List* entity_parts;              // each a packed EntityPart

  // The groups, as AggQuery has them.
  List* equalities;   // the operator of each key
  List* sets;         // for each grouping set, the numbers of its keys
  List* groupings;    // for each call of GROUPING, the same
  List* measures;     // a Measure for each, as an integer
  List* percentiles;  // for each measure its call if it is a percentile, and otherwise null
  SummedValues summed;
  int ranking;
  bool are_nulls_first;
  Node* shown;
  List* blocks;
  bool needs_all_groups;  // a window function would give other values if one were missing

  Measure measure(int number) const { return static_cast<Measure>(list_nth_int(measures, number)); }

  // `rows` if there is one, and then the plans of the entity parts, without their previews.
  List* plans() const;

  void describe_groups(const AggQuery& agg, const ResultQuery& result);

  template <class Visit>
  void for_each_node(Visit visit) {
    visit(alternatives), visit(rows), visit(entity_parts), visit(equalities), visit(sets),
        visit(groupings);
    visit(measures), visit(percentiles), visit(summed.expressions), visit(summed.unbounded);
    visit(shown), visit(blocks);
  }
};

}  // namespace rsjoin

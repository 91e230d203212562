// All that a plan needs to answer its statement from a sample.
#pragma once

#include "pg/approx/agg_query.h"
#include "pg/approx/value_range.h"

namespace rsjoin {

struct EstimatePlan {
  Oid view;
  uint64 layout, key_fingerprint;  // of the definition that was matched
  uint32 lossless_aliases;         // as in ViewMatch
  bool is_generic;                 // it was planned without the values of its parameters
  List* alternatives;              // the other samples that match, and were not built yet
  PlannedStmt *rows, *rest, *visible;

  // The groups, as agg_query.h describes them.
  List* columns;     // a NULL of the type of each
  List* equalities;  // the operator of each key
  List* sets;        // for each grouping set, the numbers of its keys
  List* groupings;   // for each call of GROUPING, the same
  List* measures;    // a Measure for each, as an integer
  int ranking;
  bool are_nulls_first;
  Node* shown;
  List *probes, *blocks, *bare_measures, *names;
  SummedValues summed;

  int first_measure() const { return list_length(equalities) + list_length(groupings); }
  Measure measure(int number) const { return static_cast<Measure>(list_nth_int(measures, number)); }

  void describe_groups(const AggQuery& agg);

  // A plan can hold only nodes.
  List* pack() const;
  static EstimatePlan unpack(const List* packed);
};

}  // namespace rsjoin

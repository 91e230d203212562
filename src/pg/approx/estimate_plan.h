// All that a plan needs to answer its statement from a sample.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

struct EstimatePlan {
  Oid view;
  uint64 layout;            // of the definition that was matched
  uint32 lossless_aliases;  // as in ViewMatch
  bool is_generic;          // it was planned without the values of its parameters
  List* alternatives;       // the other samples that match, and were not built yet
  PlannedStmt *groups, *rest, *visible;

  // The groups, as question.h describes them.
  int first_measure;
  List* measures;  // a Measure for each, as an integer
  int set_count;   // how many groups each row is in
  int ranking;
  bool are_nulls_first;

  // A plan can hold only nodes.
  List* pack() const;
  static EstimatePlan unpack(const List* packed);
};

}  // namespace rsjoin

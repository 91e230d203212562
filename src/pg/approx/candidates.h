// The samples that might answer a statement, and what each makes of it.
#pragma once

#include "pg/approx/value_range.h"
#include "pg/statement/stages.h"

namespace rsjoin {

// The samples that have a table of the statement, in order of their OIDs.
List* samples_near(Query* statement);

struct Candidate {
  int stage;
  Oid view;
  Refusal refusal;
  const struct Definition* definition;  // null if it was not looked at, or is locked
  Query* rows;                          // null if the entities give all
  List* entity_parts;                   // each packed
  uint32 lossless_aliases;              // as in ViewMatch
  SummedValues summed;
};

// Fills in a candidate that has only its stage and its view.
Refusal try_sample(const AggQuery& agg, ParamListInfo parameters, Candidate& candidate);
// The same for one that has its definition too, whoever may use that.
Refusal match_sample(const AggQuery& agg, ParamListInfo parameters, Candidate& candidate);

// Cuts the statement into stages, and returns a Candidate for each aggregation and each of the
// samples that are near it. If the statement has no form that a sample can answer, it leaves
// `stages` NIL, and the candidates say why. Raises nothing but a cancel, and keeps no lock.
List* try_samples(Query* statement, const List* samples, ParamListInfo parameters, List*& stages);

}  // namespace rsjoin

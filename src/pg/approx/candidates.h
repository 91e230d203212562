// The samples that might answer a statement, and what each makes of it.
#pragma once

#include "pg/approx/agg_query.h"
#include "pg/approx/value_range.h"

namespace rsjoin {

// The samples that have a trigger on a table of the statement, in order of their OIDs.
List* samples_near(Query* statement);

struct Candidate {
  Oid view;
  Refusal refusal;
  const struct Definition* definition;  // null if it was not looked at, or is locked
  Query* rows;
  uint32 lossless_aliases;  // as in ViewMatch
  SummedValues summed;
};

// Returns a Candidate for each sample. Fills in `agg` if the statement has a form that a sample can
// answer, and otherwise leaves its `rest` null. Raises nothing but a cancel, and keeps no lock.
List* try_samples(Query* statement, const List* samples, ParamListInfo parameters, AggQuery& agg);

}  // namespace rsjoin

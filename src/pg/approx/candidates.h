// The samples that might answer a statement, and what each makes of it.
#pragma once

#include "pg/approx/agg_query.h"

namespace rsjoin {

// The samples that have a trigger on a table of the statement, in order of their OIDs.
List* samples_near(Query* statement);

struct Candidate {
  Oid view;
  const char* reason;  // why it does not match, or null
  const struct Definition* definition;
  Query* groups;
  bool needs_values;  // it matches only with these values of the parameters
};

// Returns a Candidate for each sample, and the question if it has the right form. Never raises.
List* try_samples(const Query* statement, const List* samples, ParamListInfo parameters,
                  AggQuery* agg);

}  // namespace rsjoin

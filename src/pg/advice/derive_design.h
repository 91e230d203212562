// Finds the design that a sample has, and the least one that an aggregation needs.
#pragma once

#include "pg/advice/design.h"
#include "pg/statement/agg_query.h"

namespace rsjoin {

// False unless the sample is a key join whose sides are LEFT JOINs of single tables.
bool design_of_sample(const Definition& sample, Design& design);

// Whether a sample with this design would match the aggregation.
Refusal match_design(const AggQuery& agg, ParamListInfo parameters, const Design& design);

// Finds the least design that matches the aggregation. Its lookups are LEFT JOINs, which serve
// inner joins too.
Refusal design_for(const AggQuery& agg, ParamListInfo parameters, Oid owner, Design& design);

}  // namespace rsjoin

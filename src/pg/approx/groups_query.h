// Writes the query that makes an aggregation's groups from a sample.
#pragma once

#include "pg/approx/agg_query.h"
#include "pg/approx/view_matching.h"

namespace rsjoin {

// Its counts and sums are those of the sample's rows, not scaled yet. It needs the same privileges
// as a client's query of the sample's view would.
Refusal write_groups_query(const AggQuery& agg, const ViewMatch& match, const Definition& sample,
                           Query*& query);

}  // namespace rsjoin

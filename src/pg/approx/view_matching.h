// Finds out whether a sample matches a statement's join: whether the statement's rows are the
// sample's, filtered and with at most one partner from each further table.
#pragma once

#include "pg/approx/table_pairing.h"

namespace rsjoin {

// `rows` is the join under the statement's aggregation.
Refusal match_view(Query* rows, const Definition& sample, ParamListInfo parameters,
                   ViewMatch& match);

}  // namespace rsjoin

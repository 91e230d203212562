// Recognizes a top-N: ORDER BY a count or a sum DESC with LIMIT, and nothing that cuts or reads
// other groups before the LIMIT does.
#pragma once

#include "pg/statement/agg_query.h"

namespace rsjoin {

// Sets `ranking`, `are_nulls_first` and `shown`. `levels` are the queries from the aggregation up.
void find_ranking(AggQuery& agg, const List* levels);

// A cast of a number to numeric or to double precision.
bool is_widening_cast(Node* node);
bool is_zero(Node* node);

}  // namespace rsjoin

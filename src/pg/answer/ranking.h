// Recognizes a top-N: ORDER BY a count or a sum DESC with LIMIT, and nothing that cuts or reads
// other groups before the LIMIT does.
#pragma once

#include "pg/answer/question.h"

namespace rsjoin {

// `levels` are the queries from the aggregation up.
void find_ranking(Question& question, const List* levels);

}  // namespace rsjoin

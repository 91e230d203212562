// The range table entry through which an estimate reads its sample.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// A subquery that selects the columns with these numbers from the sample's view. It needs the
// privileges that a client's own would. The numbers may also be those of
// Definition::presence_column.
RangeTblEntry* view_subquery(const Definition& sample, const List* numbers);

}  // namespace rsjoin

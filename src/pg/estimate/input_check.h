// Checks that an estimate's input can be rows of the sample that it names.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Raises if the aggregate has DISTINCT, or reads another sample or the sample's own tables in its
// place. Rows from a function or from a copy of the sample are taken on trust.
void check_input(FunctionCallInfo aggregate, const Definition& sample);

}  // namespace rsjoin

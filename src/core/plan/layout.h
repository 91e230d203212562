// From a query to the empty structures that will hold its join.
#pragma once

#include "core/index/join.h"

namespace rsjoin {

Join lay_out(const rs_query& query);

}  // namespace rsjoin

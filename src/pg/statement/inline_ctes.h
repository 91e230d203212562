// Turns CTEs into subqueries, so that any part of a statement can be moved to another.
#pragma once

#include "pg/statement/refusal.h"

namespace rsjoin {

// The query must neither write nor call a volatile function.
Refusal inline_ctes(Query* query);

}  // namespace rsjoin

// Checks what rsjoin_core.h asks of a query.
#pragma once

#include "core/rsjoin_core.h"

namespace rsjoin {

// Throws RS_MISUSE.
void validate(const rs_query& query);

}  // namespace rsjoin

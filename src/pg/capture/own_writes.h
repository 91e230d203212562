// What the current transaction has done to a sample's tables.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Whether this transaction has written to the tables, or changed what the sample is.
bool has_own_writes(const Definition& definition);

}  // namespace rsjoin

// The capture trigger's WHEN condition, which records rows as they are written. See
// when_clause.cpp.
#pragma once

namespace rsjoin {

void register_when_clause_callbacks();

}  // namespace rsjoin

#pragma once

namespace rsjoin {

void register_when_clause_callbacks();

}  // namespace rsjoin

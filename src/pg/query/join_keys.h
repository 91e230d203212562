// Which equalities can be join keys.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// Describes the two arguments of a condition as keys. False unless it is a strict equality that can
// be hashed, or that compares two integers or times.
bool as_keys(Node* condition, std::array<JoinKey, 2>& keys);

inline bool is_equality(Node* condition) {
  std::array<JoinKey, 2> keys{};
  return as_keys(condition, keys);
}

}  // namespace rsjoin

// Which equalities can be join keys.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// One argument of an equality between two baserels. The core gets 64 bits: the value itself where
// that fits, or else its hash. With a hash, the equality is checked again on each row that is
// picked. In an optional side that is too late, since a false partner would hide a pad. There the
// value is interned: it is looked up among all that were seen.
struct JoinKey {
  Node* expression;
  Oid type;  // as the operator takes it
  Oid family, collation;
  Oid hash_function;  // invalid if the value fits
  Oid widened_to;     // if valid, a date or timestamp is compared as this finer type
  int domain;         // if it is interned, 1 or more: the same for all keys that it may equal
};

// Describes the two arguments of a condition as keys. False unless it is a strict equality that can
// be hashed, or that compares two integers or times.
bool as_keys(Node* condition, std::array<JoinKey, 2>& keys);

inline bool is_equality(Node* condition) {
  std::array<JoinKey, 2> keys{};
  return as_keys(condition, keys);
}

}  // namespace rsjoin

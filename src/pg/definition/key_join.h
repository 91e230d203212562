// A key join is one in which one table, the root, reaches every other through a unique key. This is
// the way from a row of the root to its join row.
#pragma once

#include "pg/query/unique_lookup.h"

namespace rsjoin {

// The steps of one side. If one of them fails, the side has no row.
struct Route {
  rs_kind kind;
  uint32 aliases;  // with those of the sides in it
  List* steps;
};

// A step finds a partner, follows a side or does neither. Then it tests the conditions whose tables
// have all been found by then.
struct RouteStep {
  int alias;  // of the partner, or -1
  UniqueLookup lookup;
  const Route* side;
  List* conditions;
};

struct KeyJoin {
  const Route* route;    // null if the query is no key join
  const char* obstacle;  // why it is none
  int root;              // an alias
  List* filter;          // on the root alone, and no part of the route
  uint64 fingerprint;    // of the root, the keys and the entities' hashes; 0 without a route
};

}  // namespace rsjoin

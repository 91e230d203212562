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

// It finds a partner, follows a side or does neither, and then tests the conditions that it can.
struct RouteStep {
  int alias;  // or -1
  UniqueLookup lookup;
  const Route* side;
  List* conditions;
};

struct KeyJoin {
  const Route* route;  // null if the query is no key join, and then
  const char* obstacle;
  int root;            // an alias
  uint32 roots;        // with it, those that could be the root as well, in a one-to-one join
  List* filter;        // on the root alone, and no part of the route
  uint64 fingerprint;  // of the root and the keys; 0 without a route
};

}  // namespace rsjoin

// From a query to the empty structures that will hold its join.
#pragma once

#include "core/index/bags.h"
#include "core/index/index.h"

namespace rsjoin {

// Where an alias's row is found in a join row.
struct Seat {
  uint32_t table;
  NodeId node;
  uint32_t member;  // its column in the node's bag, or kNone
};

struct Join {
  Store store;
  Bags bags;
  Index index;
  Vec<Seat> seats;      // for each alias
  Vec<rs_node> shapes;  // for each node

  // Counts a structure that nodes share at each of them.
  rs_node describe(NodeId node) const;
};

Join lay_out(const rs_query& query);

}  // namespace rsjoin

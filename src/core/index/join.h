// All structures of a query, and the way from a join row to the caller's values.
#pragma once

#include <set>

#include "core/index/bags.h"
#include "core/index/derived_join.h"

namespace rsjoin {

// The join of the query itself, or of a derived side.
struct Block {
  Bags bags;
  Index index;
  DerivedJoin derived;  // unused in the query's own block
};

// Where a baserel's row is found in a join row of its block.
struct BaserelLocation {
  uint32_t table;
  uint32_t block;
  NodeId node;
  uint32_t member;  // its column in the node's bag, or kNone
};

struct Join {
  Store store;
  Vec<Block> blocks;  // the query's own is first, and each comes before those that it contains
  Vec<BaserelLocation> locations;  // for each baserel
  Vec<rs_node> shapes;             // for each node that has baserels

  Vec<BaserelSet> heads;  // for each of those nodes, the baserels whose row determines its row

  // The steps from a join row of `block` to a value. Each passes on kNone for a row that is absent.
  RowId node_row(const BaserelLocation& location, uint32_t block, const uint32_t* row) const {
    if (location.block != block) return nested_row(location, block, row);
    return location.node < blocks[block].index.width ? RowId(row[location.node]) : RowId();
  }
  RowId table_row(const BaserelLocation& location, RowId row) const {
    if (location.member == kNone || row == kNone) return row;
    return RowId(store.relations[node_of(location).relation].cells(row)[location.member]);
  }
  rs_value value(const BaserelLocation& location, RowId row) const {
    return row == kNone ? rs_value{} : store.values[location.table].get(row);
  }

  // As rs_stats::lossless, while the join is settled.
  BaserelSet lossless() const;

  // A structure that nodes share counts at the first of them, so their bytes add up.
  void describe(rs_node* nodes) const;

 private:
  rs_node describe(rs_node shape, std::set<const void*>& counted) const;
  const Node& node_of(const BaserelLocation& location) const {
    return blocks[location.block].index.nodes[location.node];
  }
  RowId nested_row(const BaserelLocation& location, uint32_t block, const uint32_t* row) const;
};

}  // namespace rsjoin

// All structures of a query, and the way from a join row to the caller's values.
#pragma once

#include <set>

#include "core/index/bags.h"
#include "core/index/derived.h"

namespace rsjoin {

// The join of the query itself, or of a derived side.
struct Block {
  Bags bags;
  Index index;
  Derived derived;  // unused in the query's own block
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
  Vec<BaserelLocation> seats;  // for each baserel
  Vec<rs_node> shapes;         // for each node that has baserels

  Vec<BaserelSet> heads;  // for each of those nodes, the baserels whose row determines its row

  // The steps from a join row of `block` to a value. Each passes on kNone for a row that is absent.
  RowId node_row(const BaserelLocation& seat, uint32_t block, const uint32_t* row) const {
    if (seat.block != block) return nested_row(seat, block, row);
    return seat.node < blocks[block].index.width ? RowId(row[seat.node]) : RowId();
  }
  RowId table_row(const BaserelLocation& seat, RowId row) const {
    if (seat.member == kNone || row == kNone) return row;
    return RowId(store.relations[node_of(seat).relation].cells(row)[seat.member]);
  }
  rs_value value(const BaserelLocation& seat, RowId row) const {
    return row == kNone ? rs_value{} : store.values[seat.table].get(row);
  }

  // As rs_stats::lossless, while the join is settled.
  BaserelSet lossless() const;

  // A structure that nodes share counts at the first of them, so their bytes add up.
  void describe(rs_node* nodes) const;

 private:
  rs_node describe(rs_node shape, std::set<const void*>& counted) const;
  const Node& node_of(const BaserelLocation& seat) const {
    return blocks[seat.block].index.nodes[seat.node];
  }
  RowId nested_row(const BaserelLocation& seat, uint32_t block, const uint32_t* row) const;
};

}  // namespace rsjoin

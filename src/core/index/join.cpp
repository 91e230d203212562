#include "core/index/join.h"

#include <vector>

namespace rsjoin {

// An alias of a derived side is found through the row of that side's anchor.
RowId Join::nested_row(const Seat& seat, uint32_t block, const uint32_t* row) const {
  if (seat.block < block) return {};
  const Derived& derived = blocks[seat.block].derived;
  const Seat& anchor = seats[derived.alias];
  const RowId outer = table_row(anchor, node_row(anchor, block, row));
  return outer == kNone ? outer : node_row(seat, seat.block, derived.join_row(store, outer));
}

rs_node Join::describe(rs_node shape) const {
  const Seat& first = seats[first_of(shape.aliases)];
  const Block& block = blocks[first.block];
  const Node& node = node_of(first);
  const Relation& rows = store.relations[node.relation];
  for (uint32_t row = 0; row < rows.limit(); row++)
    if (!rows.is(RowId(row), Flag::kDead) && rows.taken_by(RowId(row), node.alias)) shape.rows++;
  if (shape.grouped) shape.groups = store.dictionaries[node.groups].size();

  std::vector<bool> tables(store.tables());
  for (AliasSet rest = shape.aliases; rest != 0; rest &= rest - 1)
    tables[seats[first_of(rest)].table] = true;
  for (uint32_t table = 0; table < tables.size(); table++)
    if (tables[table]) shape.bytes += store.relations[table].bytes() + store.values[table].bytes();
  const bool is_bag = first.member != kNone;
  if (is_bag) shape.bytes += rows.bytes();
  for (const Trie& trie : block.bags.tries)
    if (is_bag && tables[trie.table])
      for (const Trie::Layer& layer : trie.layers) shape.bytes += layer.below.bytes();
  std::vector<bool> arcs(block.index.arcs.size());
  for (const Branch& branch : block.index.branches)
    if (branch.node == first.node) arcs[branch.arc] = true;
  for (uint32_t arc = 0; arc < arcs.size(); arc++)
    if (arcs[arc]) shape.bytes += block.index.arcs[arc].bytes();
  if (shape.kind == RS_DERIVED) shape.bytes += block.derived.bytes();
  return shape;
}

}  // namespace rsjoin

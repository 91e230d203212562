#include "core/index/join.h"

namespace rsjoin {

// A baserel of a derived side is found through the row of that side's anchor.
RowId Join::nested_row(const BaserelLocation& location, uint32_t block, const uint32_t* row) const {
  if (location.block < block) return {};
  const DerivedJoin& derived = blocks[location.block].derived;
  const BaserelLocation& anchor = locations[derived.baserel];
  const RowId outer = table_row(anchor, node_row(anchor, block, row));
  return outer == kNone ? outer
                        : node_row(location, location.block, derived.join_row(store, outer));
}

// A bag of key lookups has at most one row for each row of its head table. So if it has as many
// rows as that table, every lookup has found its partner.
BaserelSet Join::lossless() const {
  BaserelSet found = 0;
  for (size_t i = 0; i < shapes.size(); i++) {
    const size_t rows =
        store.relations[node_of(locations[first_of(shapes[i].baserels)]).relation].size();
    bool has_all = heads[i] != 0 && shapes[i].side == 0;
    for (BaserelSet rest = heads[i]; rest != 0; rest &= rest - 1)
      has_all &= store.relations[locations[first_of(rest)].table].size() == rows;
    if (has_all) found |= shapes[i].baserels & ~(size_of(heads[i]) == 1 ? heads[i] : 0);
  }
  return found;
}

void Join::describe(rs_node* nodes) const {
  std::set<const void*> counted;
  for (const rs_node& shape : shapes) *nodes++ = describe(shape, counted);
}

rs_node Join::describe(rs_node shape, std::set<const void*>& counted) const {
  const BaserelLocation& first = locations[first_of(shape.baserels)];
  const Block& block = blocks[first.block];
  const Node& node = node_of(first);
  const RowTable& rows = store.relations[node.relation];
  for (uint32_t row = 0; row < rows.limit(); row++)
    if (!rows.is(RowId(row), Flag::kDead) && rows.taken_by(RowId(row), node.baserel)) shape.rows++;
  if (shape.grouped) shape.groups = store.dictionaries[node.groups].size();

  const auto count = [&](const auto& part) {
    if (counted.insert(&part).second) shape.bytes += part.bytes();
  };
  const auto count_with_keys = [&](const RowTable& relation) {
    count(relation);
    for (const Column& column : relation.columns)
      if (column.owns_key()) count(store.dictionaries[column.dictionary]);
  };
  count_with_keys(rows);
  for (BaserelSet rest = shape.baserels; rest != 0; rest &= rest - 1) {
    const uint32_t table = locations[first_of(rest)].table;
    count_with_keys(store.relations[table]);
    count(store.values[table]);
    for (const Trie& trie : block.bags.tries)
      for (const Trie::Layer& layer : trie.layers)
        if (trie.table == table) count(layer.below);
  }
  for (const Bag& bag : block.bags.bags)
    if (bag.relation == node.relation) count(bag.rows);
  for (const Branch& branch : block.index.branches) {
    if (branch.node != first.node) continue;
    const Arc& arc = block.index.arcs[branch.arc];
    count(arc);
    if (arc.pads != kNone) count(store.relations[arc.pads]);
  }
  if (shape.kind == RS_DERIVED) count(block.derived);
  return shape;
}

}  // namespace rsjoin

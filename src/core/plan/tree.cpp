// Puts the trees of a block's sides together.
#include <algorithm>

#include "core/plan/hypergraph.h"

namespace rsjoin {
namespace {

void graft(const Hypergraph& graph, uint32_t side, std::vector<Part>& parts) {
  const auto first = static_cast<int>(parts.size());
  for (Part part : decompose(graph, side)) {
    part.side = side;
    if (part.parent >= 0) {
      part.parent += first;
    } else if (!graph.starts_block(side)) {
      part.parent = 0;
      while (!contains(parts[part.parent].baserels, graph.anchor_of(side))) part.parent++;
    }
    parts.push_back(part);
  }
}

}  // namespace

Tree::Tree(const Hypergraph& graph, uint32_t block) {
  graft(graph, block, parts);
  required = static_cast<uint32_t>(parts.size());

  // A join row has the rows of the shown sides, and the pads of all sides that hang on those.
  std::vector<uint32_t> shown = {block}, hidden, padded;
  for (uint32_t side = block + 1; side <= graph.query.side_count; side++) {
    const auto hangs_on = [&](const std::vector<uint32_t>& sides) {
      return std::count(sides.begin(), sides.end(), graph.side_of(graph.anchor_of(side))) != 0;
    };
    if (graph.starts_block(side) || (!hangs_on(shown) && !hangs_on(hidden))) continue;
    if (hangs_on(shown)) padded.push_back(side);
    (hangs_on(shown) && graph.kind_of(side) == RS_LEFT ? shown : hidden).push_back(side);
  }
  for (const uint32_t side : shown)
    if (side != block) graft(graph, side, parts);
  for (const uint32_t side : padded) parts.emplace_back().side = side;
  width = static_cast<uint32_t>(parts.size());
  for (const uint32_t side : hidden) graft(graph, side, parts);
}

}  // namespace rsjoin

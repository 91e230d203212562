#include "core/sample/walk.h"

namespace rsjoin {
namespace {

constexpr size_t kKeptSizes = 8192;

// Keeps the lanes where one of the first `nodes` nodes has a new row, or those where none has.
void keep_by_newness(Lanes& lanes, const Index& index, const Store& store, uint32_t nodes,
                     bool wanted) {
  Lanes::Column<bool> is_new{};
  for (uint32_t node = 0; node < nodes; node++) {
    const RowTable& relation = store.relations[index.nodes[node].relation];
    if (relation.added.empty()) continue;
    const Flag* const flags = relation.flags();
    for (uint32_t i = 0, count = lanes.count; i < count; i++) {
      const uint32_t row = lanes.ids[node][lanes.live[i]];
      is_new[i] |= row != kNone && has(flags[row], Flag::kNew);
    }
  }
  uint32_t kept = 0;
  for (uint32_t i = 0; i < lanes.count; i++)
    if (is_new[i] == wanted) lanes.live[kept++] = lanes.live[i];
  lanes.count = kept;
}

Count batch_size(const Index& index, const Node& node, const RowTable& relation, RowId row) {
  return relation.taken_by(row, node.baserel) ? index.size(node.fork, relation.cells(row)) : 0;
}

}  // namespace

double Walk::choose_whole(Index& index, const Store& store) {
  domain_ = Domain::kWhole;
  total_ = index.total(store);
  return to_double(total_);
}

double Walk::choose_new(Index& index, const Store& store) {
  size_t added = 0;
  size_t rows = 0;
  for (uint32_t node = 0, width = index.width; node < width; node++) {
    const RowTable& relation = store.relations[index.nodes[node].relation];
    if (relation.has_pads()) continue;
    added += relation.added.size();
    rows += relation.size();
  }
  if (added != 0 && 2 * added >= rows) {
    const double slots = choose_whole(index, store);
    domain_ = Domain::kNewInWhole;
    return slots;
  }

  domain_ = Domain::kDelta;
  sizes_.clear();
  Count slots = 0;
  for (uint32_t i = 0; i < index.width; i++) {
    const Node& node = index.nodes[i];
    const RowTable& relation = store.relations[node.relation];
    for (const RowId row : relation.added) {
      const Count size = batch_size(index, node, relation, row);
      if (sizes_.size() < kKeptSizes) sizes_.push_back(size);
      slots = checked(slots + size);
    }
  }
  total_ = slots;
  return to_double(slots);
}

void Walk::start(double chance, Random& random) {
  node_ = row_ = batch_ = 0;
  done_ = total_ == 0;
  if (done_) return;
  mean_gap_ = chance >= 1 ? 0 : -1 / std::log1p(-chance);
  position_ = ~Count{0};
  skip(random);
  done_ = position_ >= total_;
}

void Walk::advance(Lanes& lanes, const Index& index, const Store& store, Random& random,
                   int64_t& budget) {
  index.clear(lanes);
  budget -= RS_LANES;
  if (domain_ == Domain::kDelta)
    advance_delta(lanes, index, store, random, budget);
  else
    advance_whole(lanes, index, store, random);
}

void Walk::advance_delta(Lanes& lanes, const Index& index, const Store& store, Random& random,
                         int64_t& budget) {
  const Node& node = index.nodes[node_];
  const RowTable& relation = store.relations[node.relation];
  for (; row_ < relation.added.size() && budget >= 0; row_++, batch_++, budget--) {
    const RowId row = relation.added[row_];
    const Count size =
        batch_ < sizes_.size() ? sizes_[batch_] : batch_size(index, node, relation, row);
    for (; position_ < size && lanes.count < RS_LANES; skip(random))
      lanes.ids[node_][index.launch(lanes, node.fork, relation.cells(row), position_)] = row;
    if (position_ < size) break;
    position_ -= size;
  }
  if (lanes.count != 0) {
    index.retrieve(lanes, node.fork, store);
    keep_by_newness(lanes, index, store, node_, false);
  }
  if (row_ == relation.added.size()) {
    row_ = 0;
    done_ = ++node_ == index.width;
  }
}

void Walk::advance_whole(Lanes& lanes, const Index& index, const Store& store, Random& random) {
  while (position_ < total_ && lanes.count < RS_LANES) {
    Count within = position_;
    const uint32_t key = index.locate(within);
    const Count start = position_ - within;
    const Count end = start + index.size(index.root, &key);
    for (; position_ < end && lanes.count < RS_LANES; skip(random))
      index.launch(lanes, index.root, &key, position_ - start);
  }
  index.retrieve(lanes, index.root, store);
  if (domain_ == Domain::kNewInWhole) keep_by_newness(lanes, index, store, index.width, true);
  done_ = position_ >= total_;
}

}  // namespace rsjoin

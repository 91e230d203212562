// The paper's Retrieve, for many positions at once.
#include <algorithm>

#include "core/index/index.h"

namespace rsjoin {
namespace {

// Runs `step` on each live lane, and ends the lanes where it finds a dummy.
template <class Step>
void keep_real(Lanes& lanes, Step step) {
  uint32_t kept = 0;
  for (uint32_t i = 0, count = lanes.count; i < count; i++) {
    const uint8_t lane = lanes.live[i];
    lanes.live[kept] = lane;
    kept += step(lane) ? 1 : 0;
  }
  lanes.count = kept;
}

template <class Step>
void for_each_lane(const Lanes& lanes, Step step) {
  for (uint32_t i = 0, count = lanes.count; i < count; i++) step(lanes.live[i]);
}

}  // namespace

Count Index::total(const Store& store) {
  return totals_.refresh(store.dictionaries[root_dictionary].limit(),
                         [this](uint32_t key) { return size(root, &key); });
}

KeyId Index::locate(Count& position) const {
  return totals_.locate(position, [this](uint32_t key) { return size(root, &key); });
}

// Reads a position as digits, one for each child with its exact count as the base. What rounding
// added to a member's weight ends up in the last digit, which is then out of range: a dummy.
void Index::split(Lanes& lanes, uint32_t lane, const Vec<ChildArc>& children,
                  const Vec<uint32_t>& below, const uint32_t* cells, uint32_t member,
                  Count position) const {
  for (size_t i = 0, count = children.size(); i < count; i++) {
    const Arc& arc = arcs[children[i].arc];
    const KeyId key = children[i].key(cells, member);
    const NodeId node = branches[below[i]].node;
    lanes.ids[node][lane] = key;
    if (i + 1 < count) {
      lanes.positions[node][lane] = take_digit(position, arc.count(key));
    } else {
      lanes.positions[node][lane] = position;
      prefetch(&arc.header(key));
    }
  }
}

uint32_t Index::launch(Lanes& lanes, const Fork& fork, const uint32_t* cells,
                       Count position) const {
  const uint32_t lane = lanes.count++;
  lanes.live[lane] = static_cast<uint8_t>(lane);
  split(lanes, lane, fork.children, fork.below, cells, kNone, position);
  return lane;
}

void Index::retrieve(Lanes& lanes, const Fork& fork, const Store& store) const {
  for (const uint32_t branch : fork.below) descend(lanes, branches[branch], store);
}

void Index::descend(Lanes& lanes, const Branch& branch, const Store& store) const {
  branch.pads == kNone ? find_rows(lanes, branch, store) : descend_or_pad(lanes, branch, store);
}

// The lanes that end at a pad step aside while the others go into the side.
void Index::descend_or_pad(Lanes& lanes, const Branch& branch, const Store& store) const {
  const Arc& arc = arcs[branch.arc];
  Lanes::Column<uint8_t> padded;
  uint32_t count = 0;
  keep_real(lanes, [&](uint32_t lane) {
    const KeyId key(lanes.ids[branch.node][lane]);
    if (arc.kind == RS_LEFT && arc.partners(key) != 0) return true;
    lanes.ids[branch.node][lane] = kNone;
    lanes.ids[branch.pads][lane] = key;
    if (lanes.positions[branch.node][lane] < arc.count(key)) padded[count++] = lane;
    return false;
  });
  if (lanes.count != 0) find_rows(lanes, branch, store);
  if (count == 0) return;
  // The lanes keep their order, since a caller may use only the first few of its draws.
  const Lanes::Column<uint8_t> matched = lanes.live;
  std::merge(matched.begin(), matched.begin() + lanes.count, padded.begin(), padded.begin() + count,
             lanes.live.begin());
  lanes.count += count;
}

void Index::find_rows(Lanes& lanes, const Branch& branch, const Store& store) const {
  const Arc& arc = arcs[branch.arc];
  Lanes::Column<uint32_t>& ids = lanes.ids[branch.node];
  Lanes::Column<Count>& positions = lanes.positions[branch.node];
  Lanes::Column<const uint32_t*> found;

  if (arc.is_leaf()) {
    keep_real(lanes, [&](uint32_t lane) {
      const PooledList& list = arc.lists.head(KeyId(ids[lane]));
      const bool real = positions[lane] < list.size;
      found[lane] = arc.lists.ids(list) + (real ? static_cast<uint32_t>(positions[lane]) : 0);
      prefetch(found[lane]);
      return real;
    });
    for_each_lane(lanes, [&](uint32_t lane) { ids[lane] = *found[lane]; });
    return;
  }

  const Buckets& buckets = arc.buckets;
  const Cells cells = cells_of(arc, store);
  keep_real(lanes, [&](uint32_t lane) {
    const Buckets::Head& head = buckets.head(KeyId(ids[lane]));
    prefetch(buckets.buckets(head));
    return positions[lane] < head.count;
  });
  for_each_lane(lanes, [&](uint32_t lane) {
    found[lane] = buckets.locate(buckets.head(KeyId(ids[lane])), positions[lane], scale);
    prefetch(found[lane]);
  });
  for_each_lane(lanes, [&](uint32_t lane) {
    ids[lane] = *found[lane];
    prefetch(cells[ids[lane]]);
  });
  for_each_lane(lanes, [&](uint32_t lane) {
    split(lanes, lane, arc.children, branch.below, cells[ids[lane]], ids[lane], positions[lane]);
  });
  // The last child is where dummies show, so it goes first.
  for (size_t i = branch.below.size(); i-- > 0;) descend(lanes, branches[branch.below[i]], store);
}

}  // namespace rsjoin

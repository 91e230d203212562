// The paper's IndexUpdate, for a whole batch. Arcs are visited once each, children first, so a
// rounded count propagates once however often the batch doubles it, and a batch that brings all
// rows is a bottom-up build in about linear time.
#include "core/index/index.h"

namespace rsjoin {
namespace {

constexpr size_t kChunk = 64;     // members whose cache misses overlap
constexpr size_t kGather = 2048;  // members to collect at a time

}  // namespace

Cells Index::cells_of(const Arc& arc, const Store& store) {
  return arc.groups != kNone ? store.dictionaries[arc.groups].words()
                             : store.relations[arc.relation].cells();
}

void Index::grow(Store& store) {
  for (Arc& arc : arcs) {
    const uint32_t keys = store.dictionaries[arc.dictionary].limit();
    if (arc.is_leaf())
      arc.lists.grow(keys);
    else if (arc.groups != kNone)
      arc.buckets.grow(keys, store.dictionaries[arc.groups].limit());
    else
      arc.buckets.grow(keys, store.relations[arc.relation].limit());
    if (arc.pads != kNone) store.relations[arc.pads].grow_pads(keys);
    reset(arc.changed);
  }
}

// The counts around a new row are read only after the update, which can hide their cache misses.
void Index::prefetch_deltas(const Store& store) const {
  for (const Node& node : nodes) {
    const RowTable& relation = store.relations[node.relation];
    if (relation.added.size() > kGather) continue;
    for (const ChildArc& child : node.fork.children) {
      // In a star of one table, the update itself reads that count.
      const Arc& arc = arcs[child.arc];
      if (arc.relation == node.relation && arc.column == child.column) continue;
      for (const RowId row : relation.added)
        if (relation.taken_by(row, node.baserel))
          prefetch(&header_under(child, relation.cells(row), row));
    }
  }
}

bool Index::update(Store& store, bool may_reorder, int64_t& budget) {
  if (!updating_) {
    grow(store);
    prefetch_deltas(store);
  }
  updating_ = true;
  for (; arc_ < arcs.size(); arc_++, source_ = 0) {
    Arc& arc = arcs[arc_];
    const RowTable& relation = store.relations[arc.relation];
    if (arc.is_leaf() && relation.changes() == 0) continue;
    const uint32_t keys = store.dictionaries[arc.dictionary].limit();
    const bool is_filled = may_reorder && BulkLoader::suits(arc, relation, keys);
    const auto level = [&](RowId row) {
      return arc.is_leaf() ? Level{1} : weigh(arc, relation.cells(row), row);
    };
    if (is_filled && !loader_.run(arc, relation, keys, scale, level, budget)) return false;
    while (!is_filled && (!pending_.empty() || gather(arc, store))) {
      if (budget < 0) return false;
      const size_t count = std::min(kChunk, pending_.size());
      const uint32_t* members = pending_.data() + pending_.size() - count;
      arc.is_leaf() ? relist(arc, store, members, count) : reweigh(arc, store, members, count);
      pending_.resize(pending_.size() - count);
      budget -= static_cast<int64_t>(count);
    }
    if (!arc.touched.empty()) round_counts(arc, store);
  }
  reset(pending_);
  loader_.end_batch();
  arc_ = 0;
  updating_ = false;
  return true;
}

// Collects more members whose weight may have changed, from these sources in turn: the removed
// rows, the added rows, and for each child the partners of its changed keys. False if none is left.
bool Index::gather(Arc& arc, const Store& store) {
  const RowTable& relation = store.relations[arc.relation];
  for (; source_ < 2 + arc.children.size(); source_++, position_ = 0) {
    if (source_ < 2) {
      if (arc.groups != kNone) continue;  // groups come and go with the counts of their rows
      const Vec<RowId>& rows = source_ == 0 ? relation.removed : relation.added;
      if (source_ == 0 && !rows.empty()) arc.buckets.track();
      for (; position_ < rows.size(); position_++) {
        if (pending_.size() >= kGather) return true;
        if (relation.taken_by(rows[position_], arc.baserel)) pending_.push_back(rows[position_]);
      }
    } else {
      const ChildArc& child = arc.children[source_ - 2];
      const Vec<KeyId>& keys = arcs[child.arc].changed;
      // An arc that the batch fills from empty has just weighed every member.
      if (arc.groups == kNone && relation.added.size() == relation.size()) continue;
      for (; position_ < keys.size(); position_++) {
        if (pending_.size() >= kGather) return true;
        const size_t before = pending_.size();
        gather_partners(child, keys[position_]);
        if (pending_.size() != before) arc.buckets.track();
      }
    }
  }
  return !pending_.empty();
}

// The opposite arc may not have had its turn yet. The members that it then lacks, or still has, are
// the batch's own, which are looked at anyway.
void Index::gather_partners(const ChildArc& child, KeyId key) {
  if (child.column == ChildArc::kSelf) {
    pending_.push_back(key);
    return;
  }
  const auto take = [&](const uint32_t* members, uint32_t count) {
    pending_.insert(pending_.end(), members, members + count);
    propagations += count;
  };
  const Arc& opposite = arcs[child.opposite];
  const PooledList& header = opposite.header(key);
  if (opposite.is_leaf()) return take(opposite.lists.ids(header), header.size);
  for (uint32_t i = 0; i < header.size; i++) {
    const PooledList& bucket = opposite.buckets.buckets(opposite.buckets.head(key))[i];
    take(opposite.buckets.members(bucket), bucket.size);
  }
}

void Index::relist(Arc& arc, const Store& store, const uint32_t* rows, size_t count) {
  const RowTable& relation = store.relations[arc.relation];
  std::array<KeyId, kChunk> keys;
  for (size_t i = 0; i < count; i++) {
    keys[i] = relation.key(RowId(rows[i]), arc.column);
    prefetch(&arc.lists.head(keys[i]));
  }
  if (arc.only_counts()) {
    for (size_t i = 0; i < count; i++) {
      arc.lists.head(keys[i]).size += relation.is(RowId(rows[i]), Flag::kDead) ? -1 : 1;
      arc.touch(keys[i]);
    }
    return;
  }
  for (size_t i = 0; i < count; i++) {
    const PooledList& list = arc.lists.head(keys[i]);
    prefetch(arc.lists.ids(list) + list.size);
  }
  for (size_t i = 0; i < count; i++) {
    if (relation.is(RowId(rows[i]), Flag::kDead))
      arc.lists.remove(keys[i], rows[i]);
    else
      arc.lists.add(keys[i], rows[i]);
    arc.touch(keys[i]);
  }
}

// Puts each member into the bucket where it now belongs. Each loop prefetches what the next reads.
void Index::reweigh(Arc& arc, const Store& store, const uint32_t* members, size_t count) {
  const RowTable& relation = store.relations[arc.relation];
  const Cells cells = cells_of(arc, store);
  const ChildArc* const children = arc.children.data();
  const size_t fanout = arc.children.size();
  const auto is_absent = [&](uint32_t member) {
    return arc.groups == kNone
               ? relation.is(RowId(member), Flag::kDead)
               : header_under(children[fanout - 1], cells[member], member).size == 0;
  };

  for (size_t i = 0; i < count; i++) {
    prefetch(cells[members[i]]);
    arc.buckets.prefetch_member(members[i]);
  }
  std::array<KeyId, kChunk> keys;
  for (size_t i = 0; i < count; i++) {
    keys[i] = KeyId(cells[members[i]][arc.column]);
    prefetch(&arc.buckets.head(keys[i]));
    for (size_t child = 0; child < fanout; child++)
      prefetch(&header_under(children[child], cells[members[i]], members[i]));
  }
  std::array<Level, kChunk> levels;
  for (size_t i = 0; i < count; i++) {
    levels[i] =
        is_absent(members[i]) ? Buckets::kAbsent : weigh(arc, cells[members[i]], members[i]);
    arc.buckets.prefetch_directory(keys[i]);
  }
  for (size_t i = 0; i < count; i++) arc.buckets.prefetch_move(keys[i], members[i], levels[i]);
  for (size_t i = 0; i < count; i++) {
    if (levels[i] == arc.buckets.level_of(members[i])) continue;
    arc.buckets.move(keys[i], members[i], levels[i], scale);
    arc.touch(keys[i]);
  }
}

void Index::round_counts(Arc& arc, Store& store) {
  for (const KeyId key : arc.touched) {
    PooledList& header = arc.header(key);
    header.touched = false;
    if (arc.at_root) totals_.mark(key);
    if (!arc.has_parent) continue;
    const Level level = scale.follow(header.level, arc.partners(key));
    if (level == header.level) continue;
    if (arc.read(level) != arc.read(header.level)) arc.changed.push_back(key);
    if (arc.pads != kNone && (level == 0 || header.level == 0))
      store.relations[arc.pads].flip_pad(key, (level != 0) == (arc.kind == RS_EXISTS));
    header.level = level;
  }
  reset(arc.touched);
}

}  // namespace rsjoin

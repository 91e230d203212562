#include "core/index/bags.h"

#include <algorithm>
#include <utility>

#include "core/index/delta_join.h"

namespace rsjoin {
namespace {

constexpr size_t kChunk = 32;  // changed rows whose cache misses overlap

}  // namespace

// Goes side by side along the route's first lookups by one variable, each to its first row.
void Bags::prefetch_lookups(const Store& store, const Bag& bag, uint32_t start, const RowId* rows,
                            size_t count) const {
  const Bag::Route& route = bag.routes[start];
  std::array<std::array<RowId, kChunk>, RS_MAX_BASERELS> members;
  std::copy_n(rows, count, members[start].begin());
  for (size_t i = 0; i + 1 < route.steps.size(); i += 2) {
    const Bag::Step &copy = route.steps[i], &pick = route.steps[i + 1];
    if (copy.kind != Bag::Step::kCopy || pick.kind != Bag::Step::kPick ||
        route.last[pick.atom] != copy.first)
      return;
    const Lists& lists = tries[route.descents[copy.first].trie].layers[0].below;
    const RowTable& source = store.relations[bag.atoms[copy.atom].table];
    const Cells cells = store.relations[bag.atoms[pick.atom].table].cells();
    std::array<KeyId, kChunk> keys;
    for (size_t lane = 0; lane < count; lane++) {
      const RowId row = members[copy.atom][lane];
      if (row != kNone) lists.prefetch(keys[lane] = source.key(row, copy.column));
    }
    for (size_t lane = 0; lane < count; lane++) {
      if (lists.size(keys[lane]) == 0) continue;
      members[pick.atom][lane] = RowId(*lists.ids(lists.head(keys[lane])));
      prefetch(cells[members[pick.atom][lane]]);
    }
  }
}

void Bags::join(Store& store, uint32_t table, RowId row, bool adding, int64_t& budget) {
  const BaserelSet takers = store.relations[table].takers(row);
  const auto takes = [&](const auto& user) {
    return user.table == table && contains(takers, user.baserel);
  };
  if (adding)
    for (Trie& trie : tries)
      if (takes(trie)) trie.add(store, row);
  for (Intersection& intersection : intersections_) intersection.operands.reset();
  for (Bag& bag : bags)
    for (uint32_t atom = 0; atom < bag.atoms.size(); atom++)
      if (takes(bag.atoms[atom]))
        budget -= DeltaJoin(store, tries, intersections_, bag, atom, row, adding).run();
  if (!adding)
    for (Trie& trie : tries)
      if (takes(trie)) trie.remove(store, row);
}

// Orders the tables by their number of changes, the fewest first. In a build, the small tables that
// are looked up then enter before any row refers to them, so the large table needs no trie.
void Bags::begin(Store& store, bool may_reorder) {
  // A trie remembers its waiting rows as a range of ids, so it must take them in before a removal
  // frees one of those ids.
  if (store.may_have_lost_rows())
    for (Trie& trie : tries)
      if (store.relations[trie.table].has_lost_rows()) trie.catch_up(store);
  const RowTable* const tables = store.relations.data();
  const auto changes = [&](uint32_t table) { return std::pair(tables[table].changes(), table); };
  for (uint32_t table = 0, count = store.tables(); table < count; table++)
    if (tables[table].changes() != 0) order_.push_back(table);
  if (may_reorder && order_.size() > 1)
    std::sort(order_.begin(), order_.end(),
              [&](uint32_t a, uint32_t b) { return changes(a) < changes(b); });
}

bool Bags::update(Store& store, bool may_reorder, int64_t& budget) {
  if (bags.empty()) return true;
  if (order_.empty()) begin(store, may_reorder);
  // Removals go first, so that no bag row is made only to be removed.
  for (;; adding_ = true) {
    for (; turn_ < order_.size(); turn_++, position_ = 0) {
      const RowTable& table = store.relations[order_[turn_]];
      const Vec<RowId>& rows = adding_ ? table.added : table.removed;
      for (; position_ < rows.size(); position_++) {
        if (--budget < 0) return false;
        if (position_ % kChunk == 0 && position_ + 1 < rows.size())
          for (const Bag& bag : bags)
            for (uint32_t atom = 0; atom < bag.members; atom++)
              if (bag.atoms[atom].table == order_[turn_])
                prefetch_lookups(store, bag, atom, &rows[position_],
                                 std::min(kChunk, rows.size() - position_));
        join(store, order_[turn_], rows[position_], adding_, budget);
      }
    }
    turn_ = 0;
    if (adding_) break;
  }
  adding_ = false;
  order_.clear();
  for (Intersection& intersection : intersections_) reset(intersection.matches);
  return true;
}

}  // namespace rsjoin

#include "core/index/bags.h"

#include <algorithm>
#include <utility>

#include "core/index/delta_join.h"

namespace rsjoin {

void Bags::join(Store& store, uint32_t table, RowId row, bool adding, int64_t& budget) {
  const BaserelSet takers = store.relations[table].takers(row);
  const auto takes = [&](const auto& user) {
    return user.table == table && contains(takers, user.baserel);
  };
  if (adding)
    for (Trie& trie : tries)
      if (takes(trie)) trie.add(store, row);
  for (Bag& bag : bags)
    for (uint32_t atom = 0; atom < bag.atoms.size(); atom++)
      if (takes(bag.atoms[atom])) budget -= DeltaJoin(store, tries, bag, atom, row, adding).run();
  if (!adding)
    for (Trie& trie : tries)
      if (takes(trie)) trie.remove(store, row);
}

// Orders the tables by their number of changes, the fewest first. In a build, the small tables that
// are looked up then enter before any row refers to them, so the large table needs no trie.
void Bags::begin(Store& store, bool may_reorder) {
  // A trie remembers its waiting rows as a range of ids, so it must take them in before a removal
  // frees one of those ids.
  for (Trie& trie : tries)
    if (store.relations[trie.table].has_lost_rows()) trie.catch_up(store);
  const auto changes = [&](uint32_t table) {
    return std::pair(store.relations[table].added.size() + store.relations[table].removed.size(),
                     table);
  };
  for (uint32_t table = 0; table < store.tables(); table++)
    if (changes(table).first != 0) order_.push_back(table);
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
        join(store, order_[turn_], rows[position_], adding_, budget);
      }
    }
    turn_ = 0;
    if (adding_) break;
  }
  adding_ = false;
  order_.clear();
  return true;
}

}  // namespace rsjoin

#include "core/index/bags.h"

#include "core/index/delta_join.h"

namespace rsjoin {

void Bags::join(Store& store, uint32_t table, RowId row, bool adding, int64_t& budget) {
  const AliasSet takers = store.relations[table].takers(row);
  const auto takes = [&](const auto& user) {
    return user.table == table && contains(takers, user.alias);
  };
  for (const Trie& trie : tries)
    if (takes(trie)) trie.prefetch(store, row);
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

bool Bags::update(Store& store, int64_t& budget) {
  if (bags.empty()) return true;
  // Removals go first, so that no bag row is made only to be removed.
  for (;; adding_ = true) {
    for (; table_ < store.tables(); table_++, position_ = 0) {
      const Relation& table = store.relations[table_];
      const Vec<RowId>& rows = adding_ ? table.added : table.removed;
      for (; position_ < rows.size(); position_++) {
        if (--budget < 0) return false;
        join(store, table_, rows[position_], adding_, budget);
      }
    }
    table_ = 0;
    if (adding_) break;
  }
  adding_ = false;
  return true;
}

}  // namespace rsjoin

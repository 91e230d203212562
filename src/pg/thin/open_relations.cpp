#include "pg/thin/open_relations.h"

#include "pg/engine/table_locks.h"

namespace rsjoin {

// Each table comes with an index. There is always room for one table of each alias, or else every
// lookup would have to open its table again.
OpenRelations::OpenRelations(const Definition& definition, SamplerHandle& core)
    : opener_(definition, core),
      capacity_(std::max(lock_budget() / 2, definition.alias_count)),
      entries_(make<Entry>(capacity_)) {}

Relation OpenRelations::open(Oid table, Closer closer) {
  Entry& entry = entries_[std::exchange(next_, (next_ + 1) % capacity_)];
  close(entry);
  entry = {opener_.open_table(table), closer};
  return entry.table;
}

void OpenRelations::close(Entry& entry) {
  if (entry.table == nullptr) return;
  if (entry.closer.call != nullptr) entry.closer.call(entry.closer.argument);
  RelationOpener::close(std::exchange(entry.table, nullptr));
}

void OpenRelations::close() {
  for (int i = 0; i < capacity_; i++) close(entries_[i]);
}

}  // namespace rsjoin

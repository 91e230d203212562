#include "core/store/store.h"

#include <algorithm>
#include <utility>

namespace rsjoin {

void Store::stage(const rs_change* changes, size_t count) {
  constexpr size_t kAhead = 16;
  for (size_t i = 0, ahead = 0; i < count; i++) {
    for (; ahead < std::min(i + kAhead, count); ahead++)
      if (changes[ahead].added.data != nullptr && changes[ahead].table < tables())
        relations[changes[ahead].table].prefetch_keys(changes[ahead].keys, dictionaries);
    stage(changes[i]);
  }
}

void Store::stage(const rs_change& change) {
  require(change.table < tables());
  const bool adds = change.added.data != nullptr;
  if (change.removed.data != nullptr) {
    const RowId row = adds ? take(change.table, change.removed) : RowId();
    if (row != kNone) {
      values[change.table].put(row, change.added);
      relations[change.table].update(row);
      return;
    }
    const auto* bytes = static_cast<const char*>(change.removed.data);
    removals_.push_back({change.table, change.removed.size, removed_bytes_.size()});
    removed_bytes_.insert(removed_bytes_.end(), bytes, bytes + change.removed.size);
  }
  if (adds) add(change);
}

RowId Store::add(const rs_change& change) {
  BaserelSet baserels = change.baserels;
  for (const Equality& equality : equalities)
    if (equality.table == change.table && change.keys[equality.left] != change.keys[equality.right])
      baserels &= ~only(equality.baserel);
  RowTable& table = relations[change.table];
  const RowId row = table.add(baserels);
  values[change.table].put(row, change.added);
  table.fill_keys(row, change.keys, change.unmatched, dictionaries);
  return row;
}

RowId Store::take(uint32_t table, rs_value value) {
  const RowTable& relation = relations[table];
  if (!values[table].has_lookups()) {
    values[table].start_lookups(relation.size());
    // Lookups find the newest of equal rows, so the staged rows are entered last. A delete and an
    // insert of the same row then cancel, and the old row stays.
    for (uint32_t row = 0; row < relation.limit(); row++) {
      values[table].enter(RowId(row));
      tick();
    }
  }
  return values[table].take(value);
}

void Store::count_keys() {
  if (std::exchange(counts_keys_, true)) return;
  for (Dictionary& dictionary : dictionaries) dictionary.start_counting();
  for (const RowTable& relation : relations) relation.count_keys(dictionaries);
}

void Store::close_batch() {
  if (removals_.empty()) return;
  count_keys();
  for (const Removal& removal : removals_) {
    const char* bytes = removal.size == 0 ? "" : &removed_bytes_[removal.at];
    const RowId row = take(removal.table, {bytes, removal.size});
    if (row == kNone) throw Failure{RS_MISSING_ROW};
    relations[removal.table].remove(row);
    tick();
  }
  reset(removals_);
  reset(removed_bytes_);
  for (size_t table = 0; table < tables(); table++) relations[table].net_out(dictionaries);
}

void Store::end_batch() {
  for (RowTable& relation : relations)
    if (relation.changes() + relation.updated.size() != 0) relation.end_batch(dictionaries);
  representatives.collect(dictionaries);
}

}  // namespace rsjoin

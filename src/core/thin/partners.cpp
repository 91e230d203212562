#include "core/thin/partners.h"

namespace rsjoin {

RowId Partners::share(rs_value row) {
  const uint32_t hash = hash_of(row);
  const auto is_same = [&](uint32_t other) { return are_equal(rows_.get(RowId(other)), row); };
  if (const HashTable::Entry* entry = by_bytes_.find(hash, is_same)) {
    uses_[entry->id]++;
    return RowId(entry->id);
  }
  const RowId id = take_id(free_, uses_);
  uses_[id] = 1;
  rows_.put(id, row);
  by_bytes_.insert(hash, id);
  return id;
}

Partners::Link Partners::link(uint32_t root, const uint64_t* key, rs_value row) {
  Link link;
  if (row.data != nullptr) link.row = share(row);
  if (key != nullptr) {
    link.key = keys_.acquire(words_of(*key).data());
    seekers_.grow(keys_.limit());
    seekers_.add(link.key, root);
  }
  return link;
}

void Partners::unlink(uint32_t root, Link link) {
  if (link.key != kNone) {
    seekers_.remove(link.key, root);
    keys_.release(link.key);
  }
  if (link.row == kNone || --uses_[link.row] != 0) return;
  by_bytes_.erase(hash_of(rows_.get(link.row)), link.row);
  rows_.release(link.row);
  free_.push_back(link.row);
}

void Partners::forget_touches() {
  for (const KeyId id : touched_) seekers_.head(id).touched = false;
  reset(touched_);
}

}  // namespace rsjoin

#include "core/index/derived_join.h"

namespace rsjoin {

void DerivedJoin::add(Store& store, const Index& index, const uint32_t* row, const uint64_t* keys,
                      uint32_t unmatched) {
  const rs_value bytes{row, static_cast<uint32_t>(index.width * sizeof *row)};
  const RowId added = store.add({table, only(baserel), keys, {}, bytes, unmatched});
  grow_to(users_, index.width);
  for (uint32_t node = 0; node < index.width; node++) {
    if (row[node] == kNone) continue;
    users_[node].grow(size_t{row[node]} + 1);
    users_[node].add(KeyId(row[node]), added);
  }
}

void DerivedJoin::drop_dead_rows(Store& store, const Index& index) {
  const auto drop = [&](RowId user) {
    store.count_keys();
    store.relations[table].remove(user);
    const uint32_t* const row = join_row(store, user);
    for (uint32_t node = 0; node < index.width; node++)
      if (row[node] != kNone) users_[node].remove(KeyId(row[node]), user);
  };
  for (uint32_t node = 0; node < users_.size(); node++) {
    const Lists& users = users_[node];
    for (const RowId dead : store.relations[index.nodes[node].relation].removed)
      for (const KeyId key(dead); users.size(key) != 0; tick())
        drop(RowId(users.ids(users.head(key))[users.size(key) - 1]));
  }
}

size_t DerivedJoin::bytes() const {
  size_t bytes = 0;
  for (const Lists& users : users_) bytes += users.bytes();
  return bytes;
}

}  // namespace rsjoin

#include "core/index/trie.h"

#include <array>

namespace rsjoin {

void Trie::enter(const Store& store, RowId row) {
  uint32_t id = row;
  for (size_t depth = layers.size(); depth-- > 0;) {
    Layer& layer = layers[depth];
    const KeyId place = store.relations[table].key(row, layer.column);
    layer.below.grow(store.dictionaries[layer.dictionary].limit());
    layer.below.add(place, id);
    if (layer.below.head(place).size > 1) return;
    id = place;
  }
}

// Each loop prefetches what the next loop reads.
void Trie::enter_waiting(const Store& store) {
  constexpr uint32_t kChunk = 32;
  const RowTable& relation = store.relations[table];
  Layer& last = layers.back();
  last.below.grow(store.dictionaries[last.dictionary].limit());
  while (waiting_ != waiting_end_) {
    std::array<RowId, kChunk> rows;
    uint32_t count = 0;
    for (; waiting_ != waiting_end_ && count < kChunk; waiting_++, tick()) {
      if (!relation.taken_by(RowId(waiting_), baserel)) continue;
      rows[count++] = RowId(waiting_);
      for (const Layer& layer : layers)
        layer.below.prefetch(relation.key(RowId(waiting_), layer.column));
    }
    for (uint32_t i = 0; i < count; i++) {
      const PooledList& list = last.below.head(relation.key(rows[i], last.column));
      prefetch(last.below.ids(list) + list.size);
    }
    for (uint32_t i = 0; i < count; i++) enter(store, rows[i]);
  }
}

void Trie::remove(const Store& store, RowId row) {
  uint32_t id = row;
  for (size_t depth = layers.size(); depth-- > 0;) {
    Layer& layer = layers[depth];
    const KeyId place = store.relations[table].key(row, layer.column);
    layer.below.remove(place, id);
    if (layer.below.head(place).size > 0) return;
    id = place;
  }
}

}  // namespace rsjoin

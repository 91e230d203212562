// An alias's rows arranged by one variable after another, for the delta joins of bags.
//
// A place at depth d is the key id of a row's first d + 1 variables: the row's cell for the first
// one, and from there on a composite of the place above and the next variable.
#pragma once

#include "core/base/lists.h"
#include "core/store/store.h"

namespace rsjoin {

struct Trie {
  struct Layer {
    uint32_t column;      // a row's place at this depth
    uint32_t dictionary;  // of these places
    Lists below;          // for each place, the places one deeper or at last the rows
  };

  uint32_t table, alias;
  Vec<Layer> layers;

  void prefetch(const Store& store, RowId row) const {
    for (const Layer& layer : layers)
      layer.below.prefetch(store.relations[table].key(row, layer.column));
  }

  void add(const Store& store, RowId row) {
    uint32_t id = row;
    for (size_t depth = layers.size(); depth-- > 0;) {
      Layer& layer = layers[depth];
      const KeyId place = store.relations[table].key(row, layer.column);
      layer.below.cover(store.dictionaries[layer.dictionary].limit());
      layer.below.add(place, id);
      if (layer.below.head(place).size > 1) return;
      id = place;
    }
  }

  void remove(const Store& store, RowId row) {
    uint32_t id = row;
    for (size_t depth = layers.size(); depth-- > 0;) {
      Layer& layer = layers[depth];
      const KeyId place = store.relations[table].key(row, layer.column);
      layer.below.remove(place, id);
      if (layer.below.head(place).size > 0) return;
      id = place;
    }
  }
};

}  // namespace rsjoin

// A baserel's rows arranged by one variable after another, for the delta joins of bags.
//
// A place at depth d is the key id of a row's first d + 1 variables: the row's cell for the first
// one, and from there on a composite of the place above and the next variable.
//
// New rows wait until a delta join reads the trie, and then enter together. A fact table's trie is
// needed only when a row that it looks up changes or the table loses a row, so many are never
// built.
#pragma once

#include "core/base/lists.h"
#include "core/store/store.h"

namespace rsjoin {

class Trie {
 public:
  struct Layer {
    uint32_t column;      // a row's place at this depth
    uint32_t dictionary;  // of these places
    Lists below;          // for each place, the places one deeper or at last the rows
  };

  Trie(uint32_t table, uint32_t baserel) : table(table), baserel(baserel) {}

  uint32_t table, baserel;
  Vec<Layer> layers;

  void add(const Store& store, RowId row) {
    if (store.relations[table].has_lost_rows())
      enter(store, row);
    else
      waiting_end_ = row + 1;
  }

  // Must come before the layers are read, and before the table's first removal reaches the trie.
  void catch_up(const Store& store) {
    if (waiting_ != waiting_end_) enter_waiting(store);
  }

  void remove(const Store& store, RowId row);

 private:
  void enter(const Store& store, RowId row);
  void enter_waiting(const Store& store);

  uint32_t waiting_ = 0, waiting_end_ = 0;  // a range of the table's rows
};

}  // namespace rsjoin

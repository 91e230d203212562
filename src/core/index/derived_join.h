// The join of a derived side, kept as the rows of a table for the join around it. The bytes of
// such a row are the ids of the join row that it stands for.
#pragma once

#include "core/index/index.h"

namespace rsjoin {

class DerivedJoin {
 public:
  uint32_t side = 0;
  uint32_t baserel = kNone, table = kNone;  // of the side's anchor

  const uint32_t* join_row(const Store& store, RowId row) const {
    return static_cast<const uint32_t*>(store.values[table].get(row).data);
  }

  void add(Store& store, const Index& index, const uint32_t* row, const uint64_t* keys,
           uint32_t unmatched);
  // Removes the rows that contain a row or a pad that the batch removed.
  void drop_dead_rows(Store& store, const Index& index);

  size_t bytes() const;

 private:
  Vec<Lists> users_;  // for each node and each of its rows, the rows that contain it
};

}  // namespace rsjoin

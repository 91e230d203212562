// All rows and keys of a join, and the staging of a batch's changes to its tables.
#pragma once

#include "core/store/interned_keys.h"
#include "core/store/row_bytes.h"
#include "core/store/row_table.h"

namespace rsjoin {

class Store {
 public:
  // A baserel takes a row only if two of its key columns, which the query equates, agree.
  struct Equality {
    uint32_t table, baserel, left, right;
  };

  Vec<Dictionary> dictionaries;
  Vec<RowTable> relations;  // the tables, then the bags and the pads
  Vec<RowBytes> values;     // for each table
  Vec<Equality> equalities;
  InternedKeys representatives;

  void stage(const rs_change* changes, size_t count);
  // Adds the new row of a change at once.
  RowId add(const rs_change& change);
  // Must come before a row is removed, so that its keys can be freed.
  void count_keys();
  bool may_have_lost_rows() const { return counts_keys_; }

  // Deletes wait until the batch closes, since one may be staged before its row's insert.
  void close_batch();
  void end_batch();

  size_t tables() const { return values.size(); }

 private:
  struct Removal {
    uint32_t table, size;
    size_t at;
  };

  void stage(const rs_change& change);
  RowId take(uint32_t table, rs_value value);

  bool counts_keys_ = false;
  Vec<Removal> removals_;
  Vec<char> removed_bytes_;
};

}  // namespace rsjoin

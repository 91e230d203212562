// All rows and keys of a join, and the staging of a batch's changes to its tables.
#pragma once

#include "core/store/relation.h"
#include "core/store/representatives.h"
#include "core/store/values.h"

namespace rsjoin {

class Store {
 public:
  // An alias takes a row only if two of its key columns, which the query equates, agree.
  struct Equality {
    uint32_t table, alias, left, right;
  };

  Vec<Dictionary> dictionaries;
  Vec<Relation> relations;  // the tables, then the bags and the pads
  Vec<Values> values;       // for each table
  Vec<Equality> equalities;
  Representatives representatives;

  void stage(const rs_change* changes, size_t count);
  // Adds the new row of a change at once.
  RowId add(const rs_change& change);
  // Must come before a row is removed, so that its keys can be freed.
  void count_keys();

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

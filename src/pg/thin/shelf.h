// A small partner table, read whole for the time of a build. That is to a Finder what a hash join
// is to a nested loop.
#pragma once

#include "pg/apply/keys.h"
#include "pg/thin/tables.h"

namespace rsjoin {

class Shelf {
 public:
  // `key` is of the alias's only key column, and is exact. Allocates in the current memory context.
  // False if so many lookups in the index are the cheaper way, if the rows do not fit in
  // maintenance_work_mem, or if two have one key.
  bool fill(const Definition& definition, int alias, Tables& tables, KeyMaker& key, JoinRow& row,
            Snapshot snapshot, double lookups);
  // Its data is null if there is no such row.
  rs_value find(uint64 key) const { return entry_for(key).row; }

 private:
  struct Entry {
    uint64 key;
    rs_value row;
  };
  Entry& entry_for(uint64 key) const;
  bool index(const Entry* rows, size_t count);

  Entry* entries_;
  size_t mask_;
};

}  // namespace rsjoin

// The partners of the rows that a walk has just found, fetched in the order of their keys. That
// goes through the index and mostly through the table from one end to the other, and once for each
// key.
#pragma once

#include "pg/thin/index_lookup.h"

namespace rsjoin {

// For a key of one column that is passed by value. All calls must be under one snapshot.
class LookupCache {
 public:
  // Allocates in the current memory context.
  explicit LookupCache(IndexLookup& lookup);

  // Announces a key that will probably be sought soon.
  void expect(Datum key);
  // As IndexLookup::find, for any key. The row lasts until the next call.
  rs_value find(Datum key, Snapshot snapshot);

 private:
  struct Entry {
    Datum key;
    rs_value row;
    bool is_used;
  };
  Entry& entry_for(Datum key) const;
  void fill(Snapshot snapshot);

  IndexLookup& lookup_;
  StringInfoData expected_;  // of Datums
  MemoryContext context_;    // of the entries and their rows
  Entry* entries_ = nullptr;
  size_t mask_ = 0;
};

}  // namespace rsjoin

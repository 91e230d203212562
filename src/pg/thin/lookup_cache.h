// The partners of the rows that are about to be joined, fetched in the order of their keys. That
// goes through the index and mostly through the table from one end to the other, and once for each
// key.
#pragma once

#include "pg/support/array.h"
#include "pg/thin/index_lookup.h"

namespace rsjoin {

// For a key of one column that is passed by value. All calls must be under one snapshot.
class LookupCache {
 public:
  // Allocates in the current memory context.
  explicit LookupCache(IndexLookup& lookup);

  // How many keys may be announced before `fetch_expected`, under maintenance_work_mem.
  static size_t most_expected();
  // Announces keys that will probably be sought soon.
  void expect(const Datum* keys, uint32 count);
  void fetch_expected(Snapshot snapshot);
  // Brings their rows into the processor's cache.
  void prefetch(const Datum* keys, uint32 count) const;
  // As IndexLookup::find, for any key. The row lasts until the next announcement.
  rs_value find(Datum key, Snapshot snapshot);

 private:
  enum class State : uint8 { kFree, kExpected, kFetched };
  struct Entry {
    Datum key;
    const void* row;
    uint32 size;
    State state;
  };
  size_t home_of(Datum key) const;
  Entry& entry_for(Datum key) const;
  void clear();
  void reserve(size_t count);
  bool is_full() const;

  IndexLookup& lookup_;
  Array<Datum> expected_;
  MemoryContext context_;  // of the entries and their rows
  Entry* entries_ = nullptr;
  size_t capacity_ = 0, count_ = 0;
};

}  // namespace rsjoin

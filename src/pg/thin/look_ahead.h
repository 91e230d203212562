// Prepares the joins that a sampler is about to ask for. Far ahead, it has their partners fetched
// in the order of their keys. Just ahead, it brings those into the processor's cache.
#pragma once

#include "core/rsjoin_thin.h"
#include "pg/thin/lookup_cache.h"

namespace rsjoin {

class LookAhead {
 public:
  // Allocates in the current memory context.
  explicit LookAhead(const RowLayout& root) : root_(root) {}

  // Takes on a partner that is sought by this column of the root, which is passed by value.
  LookupCache* add(int baserel, int position, IndexLookup& lookup);
  // Call it before answering each RS_JOIN task.
  void step(rs_sampler sampler, Snapshot snapshot);

 private:
  struct Lookup {
    uint32 baserel;
    int position;
    LookupCache cache;
    uint32 count;
    std::array<Datum, RS_LANES> keys;
  };

  uint32 peek(rs_sampler sampler, size_t first);
  void announce(rs_sampler sampler, Snapshot snapshot);
  void prefetch(rs_sampler sampler);

  const RowLayout& root_;
  Array<Lookup*> lookups_;
  // It doubles, so that a caller with a deadline loses little of what was fetched.
  size_t window_ = RS_LANES;
  size_t announced_ = 0, prefetched_ = 0;  // of the coming tasks
};

}  // namespace rsjoin

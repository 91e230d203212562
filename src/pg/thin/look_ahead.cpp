#include "pg/thin/look_ahead.h"

#include <new>

#include "pg/image/batch_writer.h"

extern "C" {
#include "common/hashfn.h"
}

namespace rsjoin {

LookupCache* LookAhead::add(int baserel, int position, IndexLookup& lookup) {
  Assert(root_.columns[position].by_value);
  auto* own = new (make<Lookup>())
      Lookup{static_cast<uint32>(baserel), position, LookupCache(lookup), 0, {}};
  lookups_.push_back(own);
  return &own->cache;
}

// Gives each lookup the keys of some coming rows, and returns the number of those.
uint32 LookAhead::peek(rs_sampler sampler, size_t first) {
  std::array<rs_value, RS_LANES> rows;
  uint32 count = 0;
  check_read(rs_thin_peek(sampler, first, rows.data(), &count));
  for (size_t i = 0; i < lookups_.size(); i++) {
    Lookup& lookup = *lookups_[i];
    lookup.count = 0;
    for (const rs_value* row = rows.data(); row != rows.data() + count; row++)
      if (const rs_value key =
              row->data != nullptr ? value_at(root_, row->data, lookup.position) : rs_value{};
          key.data != nullptr)
        lookup.keys[lookup.count++] = decode_value(root_.columns[lookup.position], key);
  }
  return count;
}

void LookAhead::announce(rs_sampler sampler, Snapshot snapshot) {
  for (uint32 count = RS_LANES; count == RS_LANES && announced_ < window_; announced_ += count) {
    CHECK_FOR_INTERRUPTS();
    count = peek(sampler, announced_);
    for (size_t i = 0; i < lookups_.size(); i++)
      lookups_[i]->cache.expect(lookups_[i]->keys.data(), lookups_[i]->count);
  }
  for (size_t i = 0; i < lookups_.size(); i++) lookups_[i]->cache.fetch_expected(snapshot);
  window_ = std::min(2 * window_, LookupCache::most_expected());
}

// Tells the core the keys that RowJoiner will make of these values if they are integers. For other
// types the guess is wrong, which only wastes a prefetch.
void LookAhead::prefetch(rs_sampler sampler) {
  prefetched_ = peek(sampler, 0);
  for (size_t i = 0; i < lookups_.size(); i++) {
    const Lookup& lookup = *lookups_[i];
    lookup.cache.prefetch(lookup.keys.data(), lookup.count);
    std::array<uint64, RS_LANES> bits;
    for (uint32 lane = 0; lane < lookup.count; lane++)
      bits[lane] = hash_combine64(0, lookup.keys[lane]);
    check_read(rs_thin_expect(sampler, lookup.baserel, bits.data(), lookup.count));
  }
}

void LookAhead::step(rs_sampler sampler, Snapshot snapshot) {
  if (lookups_.size() == 0) return;
  if (announced_ == 0) announce(sampler, snapshot);
  if (prefetched_ == 0) prefetch(sampler);
  Assert(announced_ > 0 && prefetched_ > 0);
  announced_--;
  prefetched_--;
}

}  // namespace rsjoin

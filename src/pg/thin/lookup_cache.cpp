#include "pg/thin/lookup_cache.h"

extern "C" {
#include "port/pg_bitutils.h"
}

namespace rsjoin {
namespace {

size_t most_bytes() { return std::min(size_t{1024} * maintenance_work_mem, MaxAllocSize / 4); }

}  // namespace

LookupCache::LookupCache(IndexLookup& lookup)
    : lookup_(lookup),
      expected_(),
      context_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin lookup cache",
                                     ALLOCSET_DEFAULT_SIZES)) {
  initStringInfo(&expected_);
}

void LookupCache::expect(Datum key) {
  if (expected_.len / sizeof key * 4 * sizeof(Entry) < most_bytes())
    appendBinaryStringInfo(&expected_, reinterpret_cast<const char*>(&key), sizeof key);
}

LookupCache::Entry& LookupCache::entry_for(Datum key) const {
  constexpr uint64 kGoldenRatio = 0x9e3779b97f4a7c15;
  size_t slot = (key ^ key >> 32) * kGoldenRatio >> 32;
  while (entries_[slot &= mask_].is_used && entries_[slot].key != key) slot++;
  return entries_[slot];
}

void LookupCache::fill(Snapshot snapshot) {
  auto* const keys = reinterpret_cast<Datum*>(expected_.data);
  Datum* end = keys + std::exchange(expected_.len, 0) / sizeof(Datum);
  std::sort(keys, end);
  end = std::unique(keys, end);
  MemoryContextReset(context_);
  in_context(context_, [&] {
    mask_ = pg_nextpower2_64((end - keys) * 3 / 2 + 2) - 1;
    entries_ = make<Entry>(mask_ + 1);
    size_t bytes = 0;
    for (const Datum* key = keys; key != end && bytes < most_bytes(); key++) {
      CHECK_FOR_INTERRUPTS();
      const rs_value row = lookup_.find(key, snapshot);
      entry_for(*key) = {*key, row, true};
      bytes += ChangeRecord::kHeader + row.size;
    }
  });
}

rs_value LookupCache::find(Datum key, Snapshot snapshot) {
  if (expected_.len != 0) fill(snapshot);
  const Entry* entry = entries_ != nullptr ? &entry_for(key) : nullptr;
  return entry != nullptr && entry->is_used ? entry->row : lookup_.find(&key, snapshot);
}

}  // namespace rsjoin

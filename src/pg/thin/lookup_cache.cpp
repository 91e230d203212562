#include "pg/thin/lookup_cache.h"

extern "C" {
#include "port/pg_bitutils.h"
}

namespace rsjoin {
namespace {

size_t most_bytes() { return std::min(size_t{1024} * maintenance_work_mem, MaxAllocSize / 8); }

}  // namespace

LookupCache::LookupCache(IndexLookup& lookup)
    : lookup_(lookup),
      context_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin lookup cache",
                                     ALLOCSET_DEFAULT_SIZES)) {
  clear();
}

size_t LookupCache::most_expected() { return most_bytes() / (8 * sizeof(Entry)); }

bool LookupCache::is_full() const {
  return MemoryContextMemAllocated(context_, false) > most_bytes();
}

size_t LookupCache::home_of(Datum key) const {
  constexpr uint64 kGoldenRatio = 0x9e3779b97f4a7c15;
  return (key ^ key >> 32) * kGoldenRatio >> 32 & (capacity_ - 1);
}

LookupCache::Entry& LookupCache::entry_for(Datum key) const {
  size_t slot = home_of(key);
  while (entries_[slot].state != State::kFree && entries_[slot].key != key)
    slot = (slot + 1) & (capacity_ - 1);
  return entries_[slot];
}

void LookupCache::clear() {
  MemoryContextReset(context_);
  entries_ = nullptr;
  capacity_ = count_ = 0;
  reserve(1);
}

void LookupCache::reserve(size_t count) {
  if (4 * count <= 3 * capacity_) return;
  const size_t old_capacity = std::exchange(capacity_, pg_nextpower2_64(4 * count / 3 + 1));
  Entry* const old = entries_;
  in_context(context_, [&] { entries_ = make<Entry>(capacity_); });
  for (size_t i = 0; i < old_capacity; i++)
    if (old[i].state != State::kFree) entry_for(old[i].key) = old[i];
  if (old != nullptr) pfree(old);
}

void LookupCache::expect(const Datum* keys, uint32 count) {
  if (expected_.size() == 0 && is_full()) clear();
  reserve(count_ + count);
  for (uint32 i = 0; i < count; i++) __builtin_prefetch(&entries_[home_of(keys[i])]);
  for (const Datum* key = keys; key != keys + count; key++) {
    Entry& entry = entry_for(*key);
    if (entry.state != State::kFree) continue;
    entry = {*key, nullptr, 0, State::kExpected};
    expected_.push_back(*key);
    count_++;
  }
}

void LookupCache::fetch_expected(Snapshot snapshot) {
  std::sort(expected_.data(), expected_.data() + expected_.size());
  in_context(context_, [&] {
    for (size_t i = 0; i < expected_.size() && !is_full(); i++) {
      CHECK_FOR_INTERRUPTS();
      __builtin_prefetch(&entries_[home_of(expected_[i])]);
      const rs_value row = lookup_.find(&expected_[i], snapshot);
      entry_for(expected_[i]) = {expected_[i], row.data, row.size, State::kFetched};
    }
  });
  expected_.clear();
}

void LookupCache::prefetch(const Datum* keys, uint32 count) const {
  for (uint32 i = 0; i < count; i++) __builtin_prefetch(&entries_[home_of(keys[i])]);
  for (uint32 i = 0; i < count; i++) {
    const Entry& entry = entry_for(keys[i]);
    if (entry.row == nullptr) continue;
    __builtin_prefetch(entry.row);
    __builtin_prefetch(static_cast<const char*>(entry.row) + entry.size);
  }
}

rs_value LookupCache::find(Datum key, Snapshot snapshot) {
  const Entry& entry = entry_for(key);
  return entry.state == State::kFetched ? rs_value{entry.row, entry.size}
                                        : lookup_.find(&key, snapshot);
}

}  // namespace rsjoin

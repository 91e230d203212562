#include "core/store/interned_keys.h"

#include <utility>

namespace rsjoin {
namespace {

// An id is a slot's number under this arbitrary mark, so the caller need not say which keys are
// ids. Another key that happens to look like one only keeps that representative for longer.
constexpr uint64_t kMark = uint64_t{0xb5a3c96d} << 32;

uint32_t hash_of(uint32_t domain, uint64_t hash) {
  return static_cast<uint32_t>(mix(mix(hash) + domain));
}

}  // namespace

// kNone unless the number is the id of a representative.
uint32_t InternedKeys::slot_of(uint64_t id) const {
  const uint64_t slot = id ^ kMark;
  return slot < slots_.size() && slots_[slot].is_taken ? static_cast<uint32_t>(slot) : kNone;
}

HashTable::Entry* InternedKeys::find(uint32_t domain, uint64_t hash) {
  return newest_.find(hash_of(domain, hash), [&](uint32_t slot) {
    return slots_[slot].hash == hash && slots_[slot].domain == domain;
  });
}

void InternedKeys::enter(uint32_t slot) {
  Slot& entered = slots_[slot];
  HashTable::Entry* entry = find(entered.domain, entered.hash);
  entered.older = entry == nullptr ? kNone : std::exchange(entry->id, slot);
  if (entry == nullptr) newest_.insert(hash_of(entered.domain, entered.hash), slot);
  bytes_ += bytes_in(slot);
}

rs_key InternedKeys::next(uint32_t domain, uint64_t hash, uint64_t previous) {
  uint32_t slot = kNone;
  if (previous != 0) {
    require(slot_of(previous) != kNone);
    slot = slots_[slot_of(previous)].older;
  } else if (const HashTable::Entry* entry = find(domain, hash)) {
    slot = entry->id;
  }
  return slot == kNone ? rs_key{} : rs_key{kMark | slot, values_.get(RowId(slot))};
}

uint64_t InternedKeys::add(uint32_t domain, uint64_t hash, rs_value value) {
  require(value.data != nullptr);
  if (free_.empty()) {
    free_.push_back(checked_index(slots_.size()));
    slots_.emplace_back();
  }
  const uint32_t slot = free_.back();
  free_.pop_back();
  slots_[slot] = {hash, domain, kNone, true};
  values_.put(RowId(slot), value);
  enter(slot);
  return kMark | slot;
}

void InternedKeys::sweep(const Vec<Dictionary>& dictionaries) {
  Vec<bool> is_used(slots_.size());
  size_t searched = slots_.size();
  for (const Dictionary& dictionary : dictionaries) {
    searched += dictionary.limit();
    dictionary.for_each_number([&](uint64_t number) {
      if (slot_of(number) != kNone) is_used[slot_of(number)] = true;
    });
  }
  const size_t hashes = std::exchange(newest_, {}).size();
  newest_.reserve(hashes);
  bytes_ = 0;
  for (uint32_t slot = 0; slot < slots_.size(); slot++, tick()) {
    if (is_used[slot]) {
      enter(slot);
    } else if (std::exchange(slots_[slot].is_taken, false)) {
      values_.release(RowId(slot));
      free_.push_back(slot);
    }
  }
  // The garbage stays a fraction of what is in use, and each new byte pays for a step of the
  // search.
  collect_above_ = bytes_ + bytes_ / 4 + searched;
}

}  // namespace rsjoin

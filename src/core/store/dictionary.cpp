#include "core/store/dictionary.h"

#include <algorithm>

namespace rsjoin {

KeyId Dictionary::add(const uint32_t* key) {
  constexpr size_t kSlotsForEachKey = 8;
  // Where rows are deleted, the numbers may climb for ever and leave the array empty behind them.
  if (numbers_ && !counts_uses_ && key[1] == 0 && key[0] >= direct_.size()) {
    const size_t wider = std::max(size_t{key[0]} + 1, direct_.size() + direct_.size() / 2);
    if (wider <= kSlotsForEachKey * size()) widen_direct(wider);
  }

  KeyId id(limit_);
  if (free_.empty()) {
    limit_ = checked_index(size_t{limit_} + 1);
    extend(words_, width_);
    if (counts_uses_) uses_.push_back(0);
  } else {
    id = free_.back();
    free_.pop_back();
  }
  std::copy_n(key, width_, words_.data() + size_t{id} * width_);
  if (is_direct(key))
    direct_[key[0]] = id;
  else
    table_.insert(hash_words(key, width_), id);
  return id;
}

void Dictionary::widen_direct(size_t size) {
  direct_.resize(size);
  HashTable rest;
  table_.for_each([&](HashTable::Entry entry) {
    const uint32_t* key = words(KeyId(entry.id));
    if (is_direct(key))
      direct_[key[0]] = KeyId(entry.id);
    else
      rest.insert(entry.hash, entry.id);
  });
  table_ = std::move(rest);
}

void Dictionary::start_counting() {
  uses_.resize(limit_);
  counts_uses_ = true;
}

void Dictionary::release(KeyId id) {
  if (--uses_[id] != 0) return;
  if (is_direct(words(id)))
    direct_[*words(id)] = KeyId();
  else
    table_.erase(hash_words(words(id), width_), id);
  free_.push_back(id);
}

}  // namespace rsjoin

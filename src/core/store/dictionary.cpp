#include "core/store/dictionary.h"

#include <algorithm>

namespace rsjoin {

inline KeyId Dictionary::new_id() {
  KeyId id(limit_);
  if (free_.empty()) {
    limit_ = checked_index(size_t{limit_} + 1);
    words_.add(width_);
    if (counts_uses_) uses_.push_back(0);
  } else {
    id = free_.back();
    free_.pop_back();
  }
  return id;
}

KeyId Dictionary::acquire_null() {
  if (null_ == kNone) null_ = new_id();
  return null_;
}

KeyId Dictionary::add(const uint32_t* key) {
  // The array grows only until the first delete. In a sliding window the numbers may climb for
  // ever, and would leave it empty behind them.
  if (numbers_ && !counts_uses_ && !is_direct(key)) widen_direct(key);

  const KeyId id = new_id();
  std::copy_n(key, width_, words_.at(id, width_));
  if (is_direct(key))
    direct_[key[0]] = id;
  else
    table_.insert(hash_words(key, width_), id);
  return id;
}

// Makes room for the key in the array, if most of the hashed keys would then move there too.
void Dictionary::widen_direct(const uint32_t* key) {
  constexpr size_t kSlotsForEachKey = 8;
  const auto fits = [&](const uint32_t* number) {
    return number[1] == 0 && number[0] < kSlotsForEachKey * size();
  };
  if (!fits(key) || size() < widen_from_) return;
  size_t wider = std::max(size_t{key[0]} + 1, direct_.size() + direct_.size() / 2);
  size_t staying = table_.size();
  table_.for_each([&](HashTable::Entry entry) {
    if (!fits(words(KeyId(entry.id)))) return;
    wider = std::max(wider, size_t{*words(KeyId(entry.id))} + 1);
    staying--;
  });
  if (staying > table_.size() / 2 && staying > size() / 8) {
    widen_from_ = 2 * size();
    return;
  }

  direct_.resize(wider);
  HashTable rest;
  rest.reserve(staying);  // entries that come in slot order would pile up in a growing table
  table_.for_each([&](HashTable::Entry entry) {
    const uint32_t* number = words(KeyId(entry.id));
    if (is_direct(number))
      direct_[number[0]] = KeyId(entry.id);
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
  if (id == null_ || --uses_[id] != 0) return;
  if (is_direct(words(id)))
    direct_[*words(id)] = KeyId();
  else
    table_.erase(hash_words(words(id), width_), id);
  free_.push_back(id);
}

}  // namespace rsjoin

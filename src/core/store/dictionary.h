// Gives each distinct key, a fixed number of words, a dense id for as long as a row uses it.
#pragma once

#include "core/base/hash_table.h"
#include "core/base/paged_array.h"

namespace rsjoin {

// The cells of a relation's rows, or the words of a dictionary's keys, by id.
using Cells = PagedArray<uint32_t>::View;

class Dictionary {
 public:
  // Keys that are `numbers` have two words, the low one first.
  Dictionary(uint32_t width, bool numbers) : width_(width), numbers_(numbers) {}

  // kNone if no row has the key.
  KeyId find(const uint32_t* key) {
    if (is_direct(key)) return direct_[key[0]];
    const auto matches = [&](uint32_t id) { return equal_words(words(KeyId(id)), key, width_); };
    const HashTable::Entry* entry = table_.find(hash_words(key, width_), matches);
    return entry == nullptr ? KeyId() : KeyId(entry->id);
  }

  // Like find, but it does not read the stored key, so the id may be another key's.
  KeyId find_by_hash(const uint32_t* key) {
    return is_direct(key) ? direct_[key[0]] : KeyId(table_.find_by_hash(hash_words(key, width_)));
  }

  KeyId acquire(const uint32_t* key) {
    KeyId id = find(key);
    if (id == kNone) id = add(key);
    if (counts_uses_) uses_[id]++;
    return id;
  }

  // The id of a key that equals no other. It is never found, and never freed.
  KeyId acquire_null();

  // Uses are counted only once a row is deleted. Call start_counting, then count for each use.
  void start_counting();
  void count(KeyId id) { uses_[id]++; }
  void release(KeyId id);

  void prefetch(const uint32_t* key) const {
    is_direct(key) ? rsjoin::prefetch(&direct_[key[0]]) : table_.prefetch(hash_words(key, width_));
  }

  // Visits each number of 64 bits in the keys that are in use.
  template <class Visit>
  void for_each_number(Visit visit) const {
    for (uint32_t id = 0; id < limit_; id++, tick()) {
      if (id == null_ || (counts_uses_ && uses_[id] == 0)) continue;
      const uint32_t* const key = words(KeyId(id));
      for (uint32_t i = 0; i + 1 < width_; i += 2) visit(key[i] | uint64_t{key[i + 1]} << 32);
    }
  }

  const uint32_t* words(KeyId id) const { return words_.at(id, width_); }
  Cells words() const { return words_.view(width_); }
  uint32_t limit() const { return limit_; }  // above every id
  size_t size() const { return limit_ - free_.size(); }
  size_t bytes() const { return words_.bytes() + bytes_of(uses_, free_, direct_) + table_.bytes(); }

 private:
  bool is_direct(const uint32_t* key) const {
    return !direct_.empty() && key[1] == 0 && key[0] < direct_.size();
  }
  KeyId new_id();
  KeyId add(const uint32_t* key);
  void widen_direct(const uint32_t* key);

  uint32_t width_;
  uint32_t limit_ = 0;
  KeyId null_;
  bool numbers_;
  bool counts_uses_ = false;
  PagedArray<uint32_t> words_;
  Vec<uint32_t> uses_;
  Vec<KeyId> free_;
  // Most keys are small numbers without many gaps. An array of those takes far less cache than a
  // hash table, and needs no comparison.
  Vec<KeyId> direct_;
  size_t widen_from_ = 0;  // the number of keys at which to consider widening the array again
  HashTable table_;
};

}  // namespace rsjoin

// A set of ids under linear probing. The owner keeps what the ids stand for, and judges equality.
#pragma once

#include <cstring>

#include "core/base/ids.h"
#include "core/base/random.h"

namespace rsjoin {

inline uint32_t hash_words(const uint32_t* words, size_t count) {
  uint64_t hash = 0;
  for (; count >= 2; words += 2, count -= 2)
    hash = mix(hash + words[0] + (uint64_t{words[1]} << 32));
  return static_cast<uint32_t>(count == 0 ? hash : mix(hash + words[0]));
}

inline bool equal_words(const uint32_t* a, const uint32_t* b, size_t count) {
  for (size_t i = 0; i < count; i++)
    if (a[i] != b[i]) return false;
  return true;
}

class HashTable {
 public:
  struct Entry {
    uint32_t id = kNone;
    uint32_t hash = 0;
  };

  // The entry whose id `matches`, or null. It lasts until the next insert or erase.
  template <class Matches>
  Entry* find(uint32_t hash, Matches matches) {
    if (size_ == 0) return nullptr;
    Entry* const entries = entries_.data();
    for (size_t i = hash & mask(); entries[i].id != kNone; i = (i + 1) & mask())
      if (entries[i].hash == hash && matches(entries[i].id)) return &entries[i];
    return nullptr;
  }

  void insert(uint32_t hash, uint32_t id) {
    reserve(size_ + 1);
    place({id, hash});
    size_++;
  }

  // Closes the gap by moving later entries back, so deletes leave nothing behind.
  void erase(Entry* entry) {
    Entry* const entries = entries_.data();
    size_t gap = entry - entries;
    for (size_t i = (gap + 1) & mask(); entries[i].id != kNone; i = (i + 1) & mask()) {
      if (((i - entries[i].hash) & mask()) < ((i - gap) & mask())) continue;
      entries[gap] = entries[i];
      gap = i;
    }
    entries[gap] = Entry();
    size_--;
  }

  void erase(uint32_t hash, uint32_t id) {
    erase(find(hash, [id](uint32_t other) { return other == id; }));
  }

  void reserve(size_t count) {
    if (count * 4 > entries_.size() * 3) rehash(count);
  }

  void prefetch(uint32_t hash) const {
    if (size_ != 0) rsjoin::prefetch(&entries_[hash & mask()]);
  }

  size_t size() const { return size_; }
  size_t bytes() const { return bytes_of(entries_); }

 private:
  size_t mask() const { return entries_.size() - 1; }

  void place(Entry entry) {
    Entry* const entries = entries_.data();
    size_t i = entry.hash & mask();
    while (entries[i].id != kNone) i = (i + 1) & mask();
    entries[i] = entry;
  }

  void rehash(size_t count) {
    size_t capacity = 8;
    while (count * 4 > capacity * 3) capacity *= 2;
    Vec<Entry> old(capacity);
    old.swap(entries_);
    for (const Entry& entry : old)
      if (entry.id != kNone) place(entry);
  }

  Vec<Entry> entries_;
  size_t size_ = 0;
};

}  // namespace rsjoin

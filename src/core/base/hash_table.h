// A set of ids under linear probing. The owner keeps what the ids stand for, and judges equality.
#pragma once

#include "core/base/hash.h"
#include "core/base/ids.h"

namespace rsjoin {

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

  // The first id with this hash, or kNone. It is a guess, which reads nothing of the owner's.
  uint32_t find_by_hash(uint32_t hash) {
    const Entry* entry = find(hash, [](uint32_t /*id*/) { return true; });
    return entry != nullptr ? entry->id : kNone;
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

  template <class Visit>
  void for_each(Visit visit) const {
    for (const Entry* entry = entries_.data(); entry != entries_.data() + entries_.size(); entry++)
      if (entry->id != kNone) visit(*entry);
  }

  void reserve(size_t count) {
    if (count * 4 > entries_.size() * 3) rehash(count);
  }

  void prefetch(uint32_t hash) const {
    constexpr size_t kUsualProbes = 4;  // which may reach into the next cache line
    if (size_ == 0) return;
    rsjoin::prefetch(&entries_[hash & mask()]);
    rsjoin::prefetch(&entries_[(hash + kUsualProbes) & mask()]);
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
    HashTable larger;
    larger.entries_.resize(capacity);
    for_each([&](Entry entry) { larger.place(entry); });
    entries_.swap(larger.entries_);
  }

  Vec<Entry> entries_;
  size_t size_ = 0;
};

}  // namespace rsjoin

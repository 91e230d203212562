// Gives each distinct key, a fixed number of words, a dense id for as long as a row uses it.
#pragma once

#include <algorithm>

#include "core/base/hash_table.h"

namespace rsjoin {

class Dictionary {
 public:
  explicit Dictionary(uint32_t width) : width_(width) {}

  // kNone if no row has the key.
  KeyId find(const uint32_t* key) {
    const HashTable::Entry* entry = lookup(key, hash_words(key, width_));
    return entry == nullptr ? KeyId() : KeyId(entry->id);
  }

  KeyId acquire(const uint32_t* key) {
    const uint32_t hash = hash_words(key, width_);
    if (const HashTable::Entry* entry = lookup(key, hash)) {
      uses(entry->id)++;
      return KeyId(entry->id);
    }
    uint32_t id = free_;
    if (id != kNone) {
      free_ = uses(id);
    } else {
      id = limit_;
      limit_ = checked_index(size_t{limit_} + 1);
      words_.resize(limit_ * stride(), boost::container::default_init);
    }
    std::copy_n(key, width_, &words_[id * stride()]);
    uses(id) = 1;
    table_.insert(hash, id);
    return KeyId(id);
  }

  void release(KeyId id) {
    if (--uses(id) != 0) return;
    table_.erase(hash_words(words(id), width_), id);
    uses(id) = free_;
    free_ = id;
  }

  void prefetch(const uint32_t* key) const { table_.prefetch(hash_words(key, width_)); }

  const uint32_t* words(KeyId id) const { return words_.data() + id * stride(); }
  size_t stride() const { return size_t{width_} + 1; }
  uint32_t limit() const { return limit_; }  // above every id
  size_t size() const { return table_.size(); }
  size_t bytes() const { return bytes_of(words_) + table_.bytes(); }

 private:
  HashTable::Entry* lookup(const uint32_t* key, uint32_t hash) {
    return table_.find(hash,
                       [&](uint32_t id) { return equal_words(words(KeyId(id)), key, width_); });
  }

  // The word after a key counts its uses, or links the free ids.
  uint32_t& uses(uint32_t id) { return words_[id * stride() + width_]; }

  uint32_t width_;
  uint32_t limit_ = 0;
  uint32_t free_ = kNone;
  Vec<uint32_t> words_;
  HashTable table_;
};

}  // namespace rsjoin

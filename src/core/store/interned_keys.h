// One stored value for each key that the caller must compare itself, found by its hash.
//
// Nothing counts the uses of a representative. Now and then the dictionaries are searched for ids,
// and the rest are freed. So rows pay nothing, and an id that never reached a row needs no care.
#pragma once

#include "core/store/dictionary.h"
#include "core/store/row_bytes.h"

namespace rsjoin {

class InternedKeys {
 public:
  // These are rs_next_key and rs_add_key.
  rs_key next(uint32_t domain, uint64_t hash, uint64_t previous);
  uint64_t add(uint32_t domain, uint64_t hash, rs_value value);

  // Frees those that no key contains, once enough were added to pay for the search.
  void collect(const Vec<Dictionary>& dictionaries) {
    if (bytes_ > collect_above_) sweep(dictionaries);
  }

 private:
  struct Slot {
    uint64_t hash;
    uint32_t domain;
    uint32_t older;  // the next slot with the same domain and hash, or kNone
    bool is_taken;
  };

  uint32_t slot_of(uint64_t id) const;
  size_t bytes_in(uint32_t slot) const { return sizeof(Slot) + values_.get(RowId(slot)).size; }
  HashTable::Entry* find(uint32_t domain, uint64_t hash);
  void enter(uint32_t slot);
  void sweep(const Vec<Dictionary>& dictionaries);

  Vec<Slot> slots_;
  Vec<uint32_t> free_;
  RowBytes values_{RS_VARIABLE_SIZE, true};
  HashTable newest_;
  size_t bytes_ = 0, collect_above_ = 0;
};

}  // namespace rsjoin

// The partners of root rows in one baserel: their bytes, stored once, and the keys they were sought
// by.
#pragma once

#include <array>
#include <utility>

#include "core/base/lists.h"
#include "core/store/dictionary.h"
#include "core/store/row_bytes.h"

namespace rsjoin {

class Partners {
 public:
  Partners() { keys_.start_counting(); }

  // What one root row has here. Either may be kNone.
  struct Link {
    RowId row;
    KeyId key;
  };

  // `key` is null if the root row has not sought a partner, and `row` has no data if it has none.
  Link link(uint32_t root, const uint64_t* key, rs_value row);
  void unlink(uint32_t root, Link link);

  rs_value get(Link link) const { return link.row == kNone ? rs_value{} : rows_.get(link.row); }
  size_t size() const { return by_bytes_.size(); }

  // Visits the root rows that have sought this key, once until the next forget_touches.
  template <class Visit>
  void touch(uint64_t key, Visit visit) {
    const KeyId id = keys_.find(words_of(key).data());
    if (id == kNone || std::exchange(seekers_.head(id).touched, true)) return;
    touched_.push_back(id);
    const PooledList& list = seekers_.head(id);
    std::for_each(seekers_.ids(list), seekers_.ids(list) + list.size, visit);
  }
  void forget_touches();

 private:
  static std::array<uint32_t, 2> words_of(uint64_t key) {
    return {static_cast<uint32_t>(key), static_cast<uint32_t>(key >> 32)};
  }
  RowId share(rs_value row);

  Dictionary keys_{2, false};
  Lists seekers_;
  Vec<KeyId> touched_;

  RowBytes rows_{RS_VARIABLE_SIZE};
  HashTable by_bytes_;
  Vec<uint32_t> uses_;
  Vec<RowId> free_;
};

}  // namespace rsjoin

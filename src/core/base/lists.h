// For each key, an unordered list of ids. An id is in at most one list.
#pragma once

#include "core/base/pool.h"

namespace rsjoin {

class Lists {
 public:
  void grow(size_t keys) { grow_to(heads_, keys); }

  PooledList& head(KeyId key) { return heads_[key]; }
  const PooledList& head(KeyId key) const { return heads_[key]; }
  uint32_t size(KeyId key) const { return key < heads_.size() ? heads_[key].size : 0; }
  void prefetch(KeyId key) const {
    if (key < heads_.size()) rsjoin::prefetch(&heads_[key]);
  }
  const uint32_t* ids(const PooledList& list) const { return pool_.ids(list); }

  void reserve(KeyId key, uint32_t count) { pool_.reserve(heads_[key], count); }
  void add(KeyId key, uint32_t id) {
    const uint32_t position = pool_.push(heads_[key], id);
    if (tracked_) track(id, position);
  }

  void remove(KeyId key, uint32_t id) {
    if (!tracked_) track_all();
    positions_[pool_.remove(heads_[key], positions_[id])] = positions_[id];
  }

  size_t bytes() const { return bytes_of(heads_, positions_) + pool_.bytes(); }

 private:
  void track(uint32_t id, uint32_t position) {
    grow_to(positions_, size_t{id} + 1);
    positions_[id] = position;
  }

  // Only removal needs positions, so lists that only grow never pay for them.
  void track_all() {
    for (const PooledList& list : heads_) {
      for (uint32_t i = 0; i < list.size; i++) {
        track(ids(list)[i], i);
        tick();
      }
    }
    tracked_ = true;
  }

  Vec<PooledList> heads_;
  IdListPool pool_;
  Vec<uint32_t> positions_;
  bool tracked_ = false;
};

}  // namespace rsjoin

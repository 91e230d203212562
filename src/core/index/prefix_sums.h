// Prefix sums over blocks of keys, brought up to date only when someone asks.
#pragma once

#include "core/base/count.h"
#include "core/base/ids.h"

namespace rsjoin {

// `weight(key)` gives a key's current weight, for keys below `limit`.
class PrefixSums {
 public:
  void mark(KeyId key) {
    const uint32_t block = key / kBlock;
    if (block >= is_stale_.size() || is_stale_[block]) return;
    is_stale_[block] = true;
    stale_.push_back(block);
  }

  template <class Weight>
  Count refresh(uint32_t limit, Weight weight) {
    const auto sum_block = [&](size_t block) {
      Count sum = 0;
      for (size_t key = block * kBlock; key < limit && key < (block + 1) * kBlock; key++, tick())
        sum += weight(KeyId(key));
      return checked(sum);
    };
    for (const uint32_t block : stale_) {
      // A decrease wraps around in unsigned arithmetic, and adding it still gives the right sum.
      const Count change = sum_block(block) - (prefix(block + 1) - prefix(block));
      for (size_t i = block + 1; i <= tree_.size(); i += i & -i) tree_[i - 1] += change;
      total_ = checked(total_ + change);
      is_stale_[block] = false;
    }
    reset(stale_);
    while (tree_.size() * kBlock < limit) {
      const size_t i = tree_.size() + 1;
      total_ = checked(total_ + sum_block(i - 1));
      tree_.push_back(total_ - prefix(i - (i & -i)));
      is_stale_.push_back(false);
    }
    return total_;
  }

  // The key that covers `position`, which becomes the position within that key.
  template <class Weight>
  KeyId locate(Count& position, Weight weight) const {
    size_t block = 0;
    for (size_t step = size_t{1} << (63 - __builtin_clzll(tree_.size())); step != 0; step /= 2) {
      if (block + step > tree_.size() || tree_[block + step - 1] > position) continue;
      block += step;
      position -= tree_[block - 1];
    }
    for (size_t key = block * kBlock;; key++) {
      const Count size = weight(KeyId(key));
      if (position < size) return KeyId(key);
      position -= size;
    }
  }

 private:
  static constexpr uint32_t kBlock = 8;

  Count prefix(size_t blocks) const {
    Count sum = 0;
    for (size_t i = blocks; i != 0; i -= i & -i) sum += tree_[i - 1];
    return sum;
  }

  Vec<Count> tree_;  // a Fenwick tree
  Count total_ = 0;
  Vec<bool> is_stale_;
  Vec<uint32_t> stale_;
};

}  // namespace rsjoin

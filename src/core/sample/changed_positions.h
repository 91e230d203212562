// The positions of a sample whose rows may have changed since the caller last asked.
#pragma once

#include "core/base/ids.h"

namespace rsjoin {

// Until the caller first asks, and again when there are very many, all count as changed and none is
// listed. So a sample whose rows nobody reads pays only a test.
class ChangedPositions {
 public:
  bool is_listing() const { return is_listing_; }

  void mark(uint32_t position) {
    if (!is_listing_) return;
    if (positions_.size() < most_)
      positions_.push_back(position);
    else
      mark_all();
  }

  void mark_all() {
    is_listing_ = false;
    reset(positions_);
  }

  // These are rs_get_changes and rs_forget_changes.
  rs_changes get() const { return {!is_listing_, positions_.data(), positions_.size()}; }
  void forget(uint32_t rows) {
    reset(positions_);
    most_ = rows / 4 + 16;
    is_listing_ = true;
  }

 private:
  bool is_listing_ = false;
  size_t most_ = 0;
  Vec<uint32_t> positions_;
};

}  // namespace rsjoin

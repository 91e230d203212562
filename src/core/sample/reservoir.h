// The reservoir (paper, section 3), extended to batches and deletes.
//
// Think of each join row as carrying an independent uniform tag. Settled, the reservoir holds the
// k + 1 rows with the smallest tags. The largest of these is the threshold, and its row is the
// boundary, which is held but not shown. A smaller join is held whole, under threshold 1. No other
// tag is stored: all that is known of it is that it is uniform below the threshold.
//
// Tags are revealed in rounds, from the bottom up. A round covers the tags in (low, high]. Every
// row of its domain that is not held yet falls into it with the same chance, and the caller offers
// those that do. The first domain is the batch's new join rows, up to the old threshold. If that
// leaves the reservoir short, the whole join follows, from there on. The round that overfills the
// reservoir is trimmed, and is the last. However the rounds are cut, the outcome is the same.
#pragma once

#include "core/base/ids.h"
#include "core/base/random.h"
#include "core/sample/changed_positions.h"

namespace rsjoin {

class Reservoir {
 public:
  enum class Next : uint8_t { kSettled, kSameDomain, kWholeJoin };

  // A join row is `width` row ids.
  Reservoir(uint32_t width, uint32_t sample_size) : width_(width), capacity_(sample_size + 1) {}

  ChangedPositions changes;

  uint32_t sample_size() const { return capacity_ - 1; }
  void resize(uint32_t sample_size) { capacity_ = sample_size + 1; }
  uint32_t held() const { return held_; }
  uint32_t shown() const { return held_ - (boundary_ == kNone ? 0 : 1); }
  double threshold() const { return threshold_; }

  // The row at a position. Once the reservoir is settled, the boundary has the last position.
  const uint32_t* row(uint32_t position) const {
    if (position == boundary_) return at(held_ - 1);
    return at(position == shown() ? boundary_ : position);
  }

  template <class Condition>
  void drop_if(Condition condition) {
    const size_t width = width_;
    for (const uint32_t *first = at(0), *row = at(held_); row != first;)
      if (condition(row -= width)) drop(static_cast<uint32_t>((row - first) / width));
  }

  // Call it before a batch drops or offers a row.
  void mark_boundary();
  void begin_batch();
  // Starts a round over a domain of `slots` positions, some of which may be dummies. Returns the
  // chance with which the caller is to stop at each.
  double begin_round(double slots, Random& random);
  // Room for a row that fell into the round. It may be one that an earlier round brought.
  uint32_t* offer() {
    if (rows_.size() < (held_ + size_t{1}) * width_) make_room();
    changes.mark(held_);
    return at(held_++);
  }
  Next end_round(Random& random);

 private:
  uint32_t* at(uint32_t index) { return rows_.data() + size_t{index} * width_; }
  const uint32_t* at(uint32_t index) const { return rows_.data() + size_t{index} * width_; }
  void make_room();
  void drop(uint32_t index);
  double choose_high(double slots) const;
  void admit_waiting(Random& random);
  void drop_repeats();
  void trim(Random& random);

  uint32_t width_, capacity_;
  Vec<uint32_t> rows_;  // the first held_ rows count
  uint32_t held_ = 0;
  uint32_t boundary_ = kNone;
  double threshold_ = 1;

  double low_ = 0, high_ = 0;
  double ceiling_ = 1;        // where the domain ends
  uint32_t round_start_ = 0;  // rows from here on have their tags in the round
  uint32_t offers_start_ = 0;
  uint32_t found_ = 0;  // rows of the domain below low_
  // Old rows whose tags lie above the rounds so far; last of all the boundary, if there is one.
  Vec<uint32_t> waiting_;
  bool boundary_waits_ = false;
};

}  // namespace rsjoin

// Skips through a domain of join rows, and retrieves the positions where it stops.
#pragma once

#include "core/base/random.h"
#include "core/index/index.h"

namespace rsjoin {

enum class Domain : uint8_t {
  // The paper's batches: for each node and each of its new rows, everything that joins that row.
  // A join row with several new rows counts at the first, and is a dummy at the others.
  kDelta,
  // The same rows, found among all. Cheaper when the batch is a large part of the join.
  kNewInWhole,
  kWhole,
};

class Walk {
 public:
  // Chooses the domain for the batch's new join rows, and returns its positions.
  double choose_new(Index& index, const Store& store);
  double choose_whole(Index& index, const Store& store);

  // Starts over, to stop at each position with this chance.
  void start(double chance, Random& random);

  // Goes on to some more stops, and leaves the domain's rows among them in `lanes`.
  void advance(Lanes& lanes, const Index& index, const Store& store, Random& random,
               int64_t& budget);
  bool done() const { return done_; }

 private:
  void advance_delta(Lanes& lanes, const Index& index, const Store& store, Random& random,
                     int64_t& budget);
  void advance_whole(Lanes& lanes, const Index& index, const Store& store, Random& random);
  void skip(Random& random) { position_ += 1 + (mean_gap_ == 0 ? 0 : random.geometric(mean_gap_)); }

  Count total_ = 0;     // the positions of the domain
  Count position_ = 0;  // the next stop, counted from the current row's batch or from the start
  double mean_gap_ = 0;
  Vec<Count> sizes_;  // of the first rows' batches, which are needed twice
  size_t batch_ = 0;  // counts the rows of all nodes
  size_t row_ = 0;
  uint32_t node_ = 0;
  Domain domain_ = Domain::kDelta;
  bool done_ = true;
};

}  // namespace rsjoin

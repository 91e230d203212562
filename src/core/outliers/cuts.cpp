#include "core/outliers/cuts.h"

#include <algorithm>
#include <utility>

namespace rsjoin {
namespace {

// A value with a lower ratio to the root mean square is no outlier.
constexpr int kLeastDoublings = 2;
constexpr double kLeastRatio = 1 << kLeastDoublings;

class Tail {
 public:
  Tail(const Histogram& counts, int64_t rows) : counts_(&counts) {
    long double squares = 0;
    int64_t nonzero = 0;
    for (Bucket bucket = counts.first(); bucket < counts.end(); bucket++) {
      const long double edge = edge_of(bucket);
      if (bucket != kInfiniteBucket) squares += edge * edge * counts[bucket];
      nonzero += counts[bucket];
      squares_.push_back(squares);
    }
    rows_ = std::max<int64_t>({rows, nonzero, 1});
  }

  // The ratio of a bucket's edge to the root mean square of all values, with those above it as 0.
  double ratio_at(Bucket cut) const {
    if (counts_->top(cut) == 0) return INFINITY;
    const long double squares = squares_[std::min<int>(cut, counts_->end() - 1) - counts_->first()];
    return static_cast<double>(edge_of(cut) / std::sqrt(squares / rows_));
  }

 private:
  const Histogram* counts_;
  int64_t rows_;
  Vec<long double> squares_;  // up to each bucket
};

}  // namespace

Vec<Bucket> choose_cuts(const Vec<Histogram>& columns, int64_t rows, int64_t budget,
                        const Vec<Bucket>& floors) {
  Vec<Bucket> cuts(columns.size());
  Vec<Tail> tails;
  Vec<std::pair<double, uint32_t>> steps;  // a heap of the ratio below each column's cut
  // Where the ratio is certain to be high enough, it skips the empty buckets.
  const auto lower = [&](uint32_t column, Bucket cut) {
    const int top = columns[column].top(cut);
    const int roomy = top == 0 ? 0 : top + kLeastDoublings * kBucketsToDouble;
    cuts[column] = static_cast<Bucket>(std::clamp<int>(roomy, floors[column], cut));
    if (cuts[column] == floors[column]) return;
    const double ratio = tails[column].ratio_at(cuts[column] - 1);
    if (ratio < kLeastRatio) return;
    steps.emplace_back(ratio, column);
    std::push_heap(steps.begin(), steps.end());
  };
  for (uint32_t column = 0; column < columns.size(); column++) {
    tails.emplace_back(columns[column], rows);
    lower(column, kInfiniteBucket);
  }
  while (!steps.empty()) {
    std::pop_heap(steps.begin(), steps.end());
    const uint32_t column = steps.back().second;
    steps.pop_back();
    const int64_t held = columns[column][cuts[column]];
    if (held > budget) continue;
    budget -= held;
    lower(column, cuts[column] - 1);
  }
  return cuts;
}

}  // namespace rsjoin

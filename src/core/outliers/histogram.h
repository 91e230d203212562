// Counts of a column's values by their magnitudes, on a logarithmic grid.
#pragma once

#include <cmath>
#include <cstring>

#include "core/base/allocator.h"

namespace rsjoin {

// A magnitude, rounded up to a float with three bits after its point. Only 0 has bucket 0.
using Bucket = uint16_t;
constexpr int kBucketShift = 49;
constexpr Bucket kBucketsToDouble = 8;
constexpr Bucket kInfiniteBucket = 0x7ff * kBucketsToDouble;  // has NaN too

inline Bucket bucket_of(double value) {
  uint64_t bits = 0;
  const double magnitude = std::abs(value);
  std::memcpy(&bits, &magnitude, sizeof bits);
  return static_cast<Bucket>(std::min<uint64_t>(
      (bits + (uint64_t{1} << kBucketShift) - 1) >> kBucketShift, kInfiniteBucket));
}

// The largest magnitude in a bucket.
inline double edge_of(Bucket bucket) {
  const uint64_t bits = uint64_t{bucket} << kBucketShift;
  double edge = 0;
  std::memcpy(&edge, &bits, sizeof edge);
  return edge;
}

// It stores the span of buckets that have been used. A count is negative while more rows have been
// removed than added.
class Histogram {
 public:
  // Zeros are not counted.
  void add(Bucket bucket, int64_t rows) {
    if (bucket == 0) return;
    if (static_cast<size_t>(bucket - first_) >= counts_.size()) cover(bucket);
    counts_[bucket - first_] += rows;
  }
  void add(const Histogram& other) {
    for (Bucket bucket = other.first(); bucket < other.end(); bucket++) add(bucket, other[bucket]);
  }

  Bucket first() const { return first_; }
  Bucket end() const { return static_cast<Bucket>(first_ + counts_.size()); }
  int64_t operator[](Bucket bucket) const {
    return bucket >= first_ && bucket < end() ? counts_[bucket - first_] : 0;
  }

  // The highest bucket up to `cut` that has a row, or 0.
  Bucket top(Bucket cut = kInfiniteBucket) const {
    for (int bucket = std::min<int>(cut, end() - 1); bucket >= first_; bucket--)
      if (counts_[bucket - first_] > 0) return static_cast<Bucket>(bucket);
    return 0;
  }

 private:
  [[gnu::noinline]] void cover(Bucket bucket) {
    if (counts_.empty()) first_ = bucket;
    if (bucket < first_) {
      counts_.insert(counts_.begin(), first_ - bucket, 0);
      first_ = bucket;
    }
    grow_to(counts_, bucket - first_ + 1);
  }

  Bucket first_ = 0;
  Vec<int64_t> counts_;
};

}  // namespace rsjoin

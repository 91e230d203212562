// Whether the groups that a prefix of a sample gives are good enough, and if not, whether more of
// the sample would be. See docs/dashboards.md.
//
// A prefix is itself a sample, with a lower threshold. Nothing here throws or raises.
#pragma once

#include <cstddef>

#include "pg/estimate/intervals.h"

namespace rsjoin {

enum class Measure : uint8_t { kCount, kSum, kAvg };

// One measure of one group.
struct Cell {
  int64_t rows;
  double value;
  double reach;    // of its 95% interval, to the farther side; 0 if that has no bounds
  double squares;  // the sum of the squares of its values
  bool is_cut;     // by a top-N
  bool is_hidden;  // by any condition or LIMIT, so it is no scale for the others
};

Cell cell_of(Measure measure, const Moments& group, double threshold);

// Errors are shares of their scales.
struct Accuracy {
  double error;  // the worst
  bool is_firm;  // it comes from enough rows to say how many more it needs
  double least;  // the worst that is hardly overstated, which is what giving up goes by

  void add_column(Measure measure, const Cell* cells, size_t count, double threshold,
                  bool by_column);
};

// The lengths of the prefixes to read.
class Prefixes {
 public:
  Prefixes(uint32_t sample_rows, double threshold, double max_error);

  uint32_t length() const { return length_; }
  double threshold() const { return threshold_ * length_ / sample_rows_; }
  // The fewest sample rows that an answer may rest on.
  double enough_rows() const;

  bool is_good(const Accuracy& accuracy, double selected_rows) const;
  // About the best that the whole sample could make of this.
  double least_error(const Accuracy& accuracy) const;
  // Moves on to a longer prefix. False if even the whole sample will not do.
  bool grow(const Accuracy& accuracy, double selected_rows);

 private:
  double sample_rows_, threshold_, max_error_;
  uint32_t length_;
};

}  // namespace rsjoin

// Whether the groups that a sample gives are good enough to be shown. See docs/dashboards.md.
//
// Nothing here throws or raises.
#pragma once

#include "core/estimate/intervals.h"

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

Cell cell_of(Measure measure, Parts<Moments> group);

// Errors are shares of their scales.
struct Accuracy {
  double error;  // the worst
  double least;  // the worst that is hardly overstated, which is what giving up goes by

  // The cells are those of one measure in one grouping set. `weight` is that of the rows that were
  // sampled.
  void add_column(Measure measure, const Cell* cells, size_t count, double weight, bool by_column);
};

// The fewest sample rows that an answer may rest on.
double enough_rows(double max_error);

// What the first rows of a sample tell of all of them. They are a sample too, with a higher weight.
// This serves only to give up early: to stop at a good result would favour the lucky ones.
struct Preview {
  double share;  // of the sample that has been read
  double sample_weight;

  double weight() const { return sample_weight / share; }
  // More rows than the whole sample can well have where this many were seen.
  double most_rows(double seen) const;
  // About the best that the whole sample could make of these groups.
  double least_error(const Accuracy& accuracy) const;
};

}  // namespace rsjoin

// Whether the groups that a sample gives are good enough to be shown. See
// docs/estimated-queries.md.
//
// Nothing here throws or raises.
#pragma once

#include "core/estimate/intervals.h"

namespace rsjoin {

constexpr double kNormal = 1.96;
// Where one row was seen, the 95% limit for the expected number is this much higher.
constexpr double kUnseenRows = 4.6;

constexpr double kConfidence = 0.95;

enum class Measure : uint8_t { kCount, kSum, kAvg, kPercentile };
constexpr bool adds_up(Measure measure) { return measure <= Measure::kSum; }

// An error as a share of its scale; infinite if there is no such number.
double share_of(double reach, double scale);

// One measure of one group.
struct Cell {
  double value;
  // Of its 95% interval, to the farther side. Where that has no bounds, a percentile's is infinite,
  // and the others have only what their range gives, or 0.
  double reach;
  // Of its values that were sampled: their number, their sum and the sum of their squares.
  uint32_t rows;
  uint32_t held_rows;  // the others, which have weight 1
  double total, squares;
  bool is_cut;     // by a top-N
  bool is_hidden;  // by any condition or LIMIT, so it is no scale for the others

  bool has_rows() const { return rows != 0 || held_rows != 0; }
};

// `range` has the values of the rows that are not held, as far as that is known.
Cell cell_of(Measure measure, Strata<Moments> group, Range range = {});
// For a percentile.
Cell cell_of(const Estimate& estimate, size_t sampled_rows, size_t held_rows);

// The root mean square of the sampled values in these cells; 0 if there is none.
double usual_size(const Cell* cells, size_t count);

// How accurate a result is, over all of its columns. Errors are shares of their scales.
struct Accuracy {
  double error;  // the worst
  double least;  // a low guess at the worst, by which a preview gives up

  int worst_column;
  const Cell* worst_cell;

  struct Column {
    int number;
    Measure measure;
    bool is_bare;     // the result shows it as it is, NULL too
    bool is_ranking;  // a top-N cuts the groups by it
  };
  // Takes in the errors of one column, whose cells are those of one grouping set. `weight` is that
  // of the rows that were sampled. With `by_column`, an error is measured against the column's
  // largest value rather than the cell's own. It widens each cell's reach for the rows that may be
  // unlike all that were seen.
  void add_column(const Column& column, Cell* cells, size_t count, double weight, bool by_column);

 private:
  void note(double own_error, const Column& column, const Cell* cell);
};

// About how many groups have no row in a sample, at least, by those that have one and two.
double unseen_groups(double seen_once, double seen_twice, double weight);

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
  // By what factor the sample would have to grow to bring an error that was found here down to
  // `max_error`.
  double growth_for(double error, double max_error) const;
};

}  // namespace rsjoin

#include "core/estimate/accuracy.h"

#include <algorithm>
#include <cmath>

namespace rsjoin {
namespace {

constexpr double kFirmRows = 30;
constexpr double kMostSquares = 1e160, kLeastSquares = 1e-160;

// More than the expected number of rows can well be, if this many were seen.
double at_most(double rows) { return rows + 3 * std::sqrt(rows) + 6; }

// An interval knows only the rows that were seen, and for very few or equal ones it has no bounds.
// So each error is at least what a few unseen rows would make, of the cell's usual size or of
// `usual`. Where no value was sampled at all, the outliers are all there is to go by.
double reach_with_unseen(const Cell& cell, Measure measure, double usual, double threshold) {
  usual = std::max(usual, usual_size(&cell, 1));
  if (usual == 0 && cell.rows == 0 && cell.held_rows != 0)
    usual = std::abs(cell.value) / (measure == Measure::kAvg ? 1 : cell.held_rows);
  const double rows = measure == Measure::kAvg ? cell.rows + cell.held_rows * threshold : threshold;
  return std::max(cell.reach, kUnseenRows * (1 - threshold) * usual / rows);
}

}  // namespace

double share_of(double reach, double scale) {
  return scale > 0 && std::isfinite(reach + scale) ? reach / scale : INFINITY;
}

Cell cell_of(const Estimate& estimate, size_t sampled_rows, size_t held_rows) {
  const double reach = std::max(estimate.high - estimate.value, estimate.value - estimate.low);
  return {estimate.value,
          estimate.has_bounds ? reach : INFINITY,
          static_cast<uint32_t>(sampled_rows),
          static_cast<uint32_t>(held_rows),
          0,
          0,
          false,
          false};
}

Cell cell_of(Measure measure, Strata<Moments> group, Range range) {
  const auto estimator = measure == Measure::kCount ? estimate_count
                         : measure == Measure::kSum ? estimate_sum
                                                    : estimate_avg;
  const Estimate estimate = estimator(group, kConfidence);
  Cell cell{estimate.value, 0, 0, 0, 0, 0, false, false};
  if (estimate.has_bounds)
    cell.reach = std::max(estimate.high - estimate.value, estimate.value - estimate.low);
  if (measure != Measure::kCount && range.magnitude() > 0)
    cell.reach = std::max(cell.reach, (measure == Measure::kSum ? reach_of_sum : reach_of_avg)(
                                          group, range, kConfidence));
  for (const auto& [sums, weight] : group) {
    (weight == 1 ? cell.held_rows : cell.rows) += sums.rows;
    if (weight == 1) continue;
    const auto rows = static_cast<double>(sums.rows);
    const double squares = measure == Measure::kCount ? rows : sums.squares_about(0);
    cell.total += measure == Measure::kCount ? rows : static_cast<double>(sums.total);
    cell.squares += squares;
    // Such values may have cubes that overflow or underflow, and would then seem to be all equal.
    if (squares > kMostSquares || (sums.total != 0 && squares < kLeastSquares))
      cell.reach = INFINITY;
  }
  return cell;
}

double usual_size(const Cell* cells, size_t count) {
  double squares = 0, rows = 0;
  for (const Cell* cell = cells; cell != cells + count; cell++) {
    squares += cell->squares;
    rows += static_cast<double>(cell->rows);
  }
  return rows > 0 ? std::sqrt(squares / rows) : 0;
}

void Accuracy::note(double own_error, const Column& column, const Cell* cell) {
  if (own_error <= error) return;
  error = own_error;
  worst_column = column.number;
  worst_cell = cell;
}

void Accuracy::add_column(const Column& column, Cell* cells, size_t count, double weight,
                          bool by_column) {
  const Measure measure = column.measure;
  const double threshold = 1 / weight;
  double largest = 0, largest_hidden = 0, last = INFINITY;
  bool is_top = false, has_uncut = false, has_shown = false;
  for (const Cell* cell = cells; cell != cells + count; cell++) {
    double& most = cell->is_hidden ? largest_hidden : largest;
    if (!cell->is_cut) most = std::max(most, std::abs(cell->value));
    if (!cell->is_cut && cell->has_rows()) last = std::min(last, cell->value);
    is_top |= cell->is_cut;
    has_uncut |= !cell->is_cut;
    has_shown |= !cell->is_cut && !cell->is_hidden;
  }
  if (!has_uncut) return;
  if (!has_shown) largest = largest_hidden;
  const double usual = usual_size(cells, count);
  double best = INFINITY;
  for (Cell* cell = cells; cell != cells + count; cell++) {
    const double seen_reach = cell->reach;
    if (measure != Measure::kPercentile)
      cell->reach =
          reach_with_unseen(*cell, measure, by_column || cell->rows == 0 ? usual : 0, threshold);
    const double reach = cell->reach;
    if (cell->is_cut) {
      if (column.is_ranking)
        note(share_of(cell->value + reach - last, by_column ? largest : last), column, cell);
      continue;
    }
    const auto rows = static_cast<double>(cell->rows);
    const double size = std::abs(cell->value);
    const double scale = by_column ? std::max(largest, size) : size;
    // A NULL may stand for a few rows that were not seen.
    const bool is_null =
        !cell->has_rows() &&
        (!adds_up(measure) || (measure == Measure::kSum && column.is_bare && !cell->is_hidden));
    // A percentile can be certain, where many values tie.
    if (measure == Measure::kPercentile && reach == 0) continue;
    note(is_null ? INFINITY : share_of(reach, scale), column, cell);
    if (measure == Measure::kPercentile) continue;

    // A sum of unequal values is as good as a count of fewer rows.
    const double worth = measure == Measure::kAvg || cell->squares <= 0
                             ? rows
                             : cell->total * cell->total / cell->squares;
    double hope = kNormal * std::sqrt((1 - threshold) / at_most(worth));
    if (measure == Measure::kAvg)
      hope = rows < kFirmRows ? 0 : share_of(seen_reach, scale) * (1 - 4 / std::sqrt(rows));
    else if (scale > 0)
      hope *= std::abs(cell->total) * weight / scale;
    // One large value among a sample's first rows makes its error look worse than it is.
    if (measure != Measure::kCount) hope /= 2;
    best = std::min(best, hope);
    // In a preview, a small group may be among the top ones by luck.
    if (!is_top || worth >= kFirmRows) least = std::max(least, hope);
  }
  if (is_top && measure != Measure::kPercentile) least = std::max(least, best);
}

// Chao's estimate, with the correction for a sample that is much of its population.
double unseen_groups(double seen_once, double seen_twice, double weight) {
  return seen_once * (seen_once - 1) / (2 * (seen_twice + 1) + seen_once / (weight - 1));
}

double enough_rows(double max_error) { return std::ceil(4 / (max_error * max_error) - 1e-6); }

double Preview::growth_for(double error, double max_error) const {
  const double excess = error / max_error;
  return sample_weight / (1 + (weight() - 1) / (excess * excess));
}

double Preview::most_rows(double seen) const { return share == 1 ? seen : at_most(seen) / share; }

// An error goes with the square root of the odds against a row's being read.
double Preview::least_error(const Accuracy& accuracy) const {
  return share == 1 ? accuracy.error
                    : accuracy.least * std::sqrt((sample_weight - 1) / (weight() - 1));
}

}  // namespace rsjoin

#include "pg/estimate/accuracy.h"

#include <algorithm>
#include <cmath>

namespace rsjoin {
namespace {

constexpr double kConfidence = 0.95;
constexpr double kNormal = 1.96;
// Where one row was seen, the 95% limit for the expected number is this much higher.
constexpr double kUnseenRows = 4.6;
constexpr double kFirmRows = 30;

// Stopping at the first prefix that is just good enough would favour the lucky ones. So a prefix
// must be better than the whole sample has to be, and the next is sized to be better still.
constexpr double kEarlyShare = 0.85;
constexpr double kAimedShare = 0.78;
constexpr double kLeastGrowth = 1.5;
constexpr double kBlindGrowth = 8;

// More than the expected number of rows can well be, if this many were seen.
double at_most(double rows) { return rows + 3 * std::sqrt(rows) + 6; }

double share(double part, double scale) {
  return scale > 0 && std::isfinite(part + scale) ? part / scale : INFINITY;
}

}  // namespace

Cell cell_of(Measure measure, const Moments& group, double threshold) {
  const auto estimator = measure == Measure::kCount ? estimate_count
                         : measure == Measure::kSum ? estimate_sum
                                                    : estimate_avg;
  const Estimate estimate = estimator(group, threshold, kConfidence);
  const auto rows = static_cast<double>(group.rows);
  return {group.rows,
          estimate.value,
          estimate.has_bounds
              ? std::max(estimate.high - estimate.value, estimate.value - estimate.low)
              : 0,
          measure == Measure::kCount
              ? rows
              : group.second + group.origin * (2 * group.first + group.origin * rows),
          false,
          false};
}

// An interval knows only the rows that were seen, and for very few or equal ones it has no bounds.
// So each error is at least what a few unseen rows of the usual size would make.
void Accuracy::add_column(Measure measure, const Cell* cells, size_t count, double threshold,
                          bool by_column) {
  double largest = 0, all_squares = 0, all_rows = 0;
  bool is_top = false;
  for (const Cell* cell = cells; cell != cells + count; cell++) {
    if (!cell->is_cut && !cell->is_hidden) largest = std::max(largest, std::abs(cell->value));
    is_top |= cell->is_cut;
    all_squares += cell->squares;
    all_rows += static_cast<double>(cell->rows);
  }
  const double usual = by_column && all_rows > 0 ? std::sqrt(all_squares / all_rows) : 0;
  double best = INFINITY;
  for (const Cell* cell = cells; cell != cells + count; cell++) {
    if (cell->is_cut) continue;
    const auto rows = static_cast<double>(cell->rows);
    const double size = std::abs(cell->value);
    const double scale = by_column ? std::max(largest, size) : size;
    const double unseen = kUnseenRows * (1 - threshold) *
                          std::max(usual, rows > 0 ? std::sqrt(cell->squares / rows) : 0);
    // A sum of unequal values is as good as a count of fewer rows.
    const double worth = measure == Measure::kAvg || cell->squares <= 0
                             ? rows
                             : size * threshold * size * threshold / cell->squares;
    const double own =
        share(std::max(cell->reach, unseen / (measure == Measure::kAvg ? rows : threshold)), scale);
    if (own > error || (rows == 0 && measure == Measure::kAvg)) {
      error = rows == 0 && measure == Measure::kAvg ? INFINITY : own;
      is_firm = worth >= kFirmRows;
    }

    double hope = kNormal * std::sqrt((1 - threshold) / at_most(worth));
    if (measure == Measure::kAvg)
      hope = rows < kFirmRows ? 0 : share(cell->reach, scale) * (1 - 4 / std::sqrt(rows));
    else if (by_column)
      hope *= scale > 0 ? size / scale : 1;
    best = std::min(best, hope);
    // In a short prefix, a small group may be among the top ones by luck.
    if (!is_top || worth >= kFirmRows) least = std::max(least, hope);
  }
  if (is_top) least = std::max(least, best);
}

// A sample that holds its whole join is read whole, since its answer is then exact.
Prefixes::Prefixes(uint32_t sample_rows, double threshold, double max_error)
    : sample_rows_(sample_rows), threshold_(threshold), max_error_(max_error) {
  const double first = enough_rows() / (kAimedShare * kAimedShare);
  length_ = threshold == 1 ? sample_rows : static_cast<uint32_t>(std::min(first, sample_rows_));
}

double Prefixes::enough_rows() const { return std::ceil(4 / (max_error_ * max_error_) - 1e-6); }

bool Prefixes::is_good(const Accuracy& accuracy, double selected_rows) const {
  return selected_rows >= enough_rows() &&
         accuracy.error <= max_error_ * (length_ < sample_rows_ ? kEarlyShare : 1);
}

// An error goes with the square root of the odds against a row's being read.
double Prefixes::least_error(const Accuracy& accuracy) const {
  if (length_ == sample_rows_) return accuracy.error;
  return accuracy.least * std::sqrt((1 / threshold_ - 1) / (1 / threshold() - 1));
}

bool Prefixes::grow(const Accuracy& accuracy, double selected_rows) {
  const double room = sample_rows_ / length_;
  if (length_ == sample_rows_ || at_most(selected_rows) * room < enough_rows() ||
      least_error(accuracy) > max_error_)
    return false;
  const double excess = accuracy.error / (kAimedShare * max_error_);
  double growth = std::max(kLeastGrowth, enough_rows() / kAimedShare / (selected_rows + 1));
  growth = std::max(growth, accuracy.is_firm && std::isfinite(excess)
                                ? excess * excess
                                : std::min(excess * excess, kBlindGrowth));
  if (selected_rows < kFirmRows) growth = std::min(growth, kBlindGrowth);
  // Each prefix is read from the start, so one that is nearly all is not worth a pass of its own.
  length_ = static_cast<uint32_t>(growth * kLeastGrowth < room ? length_ * growth : sample_rows_);
  return true;
}

}  // namespace rsjoin

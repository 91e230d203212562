#include "core/estimate/intervals.h"

#include <algorithm>
#include <array>
#include <boost/math/distributions/normal.hpp>
#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <cmath>
#include <cstring>

namespace rsjoin {
namespace {

namespace math = boost::math;
namespace policies = boost::math::policies;

using Quiet = policies::policy<
    policies::domain_error<policies::ignore_error>,
    policies::overflow_error<policies::ignore_error>, policies::pole_error<policies::ignore_error>,
    policies::evaluation_error<policies::ignore_error>, policies::promote_double<false>>;

constexpr int64_t kFewRows = 50;
constexpr int64_t kManyRows = 500;

// Quantiles take microseconds, and a query asks for the same ones in group after group.
class Quantiles {
 public:
  static Quantiles& of(double confidence) {
    static Quantiles cache;
    const double tail = (1 - confidence) / 2;
    if (cache.tail_ != tail) {
      cache = Quantiles();
      cache.tail_ = tail;
      cache.normal =
          math::quantile(math::complement(math::normal_distribution<double, Quiet>(), tail));
    }
    return cache;
  }

  double normal = 0;

  double student(int64_t rows) {
    rows = std::min(rows, kManyRows);
    if (students_[rows] == 0)
      students_[rows] = math::quantile(math::complement(
          math::students_t_distribution<double, Quiet>(static_cast<double>(rows - 1)), tail_));
    return students_[rows];
  }

  // The exact limits for the mean of a Poisson count.
  std::array<double, 2> poisson(int64_t rows) {
    const auto count = static_cast<double>(rows);
    if (poissons_[rows][1] == 0)
      poissons_[rows] = {rows == 0 ? 0 : math::gamma_p_inv(count, tail_, Quiet()),
                         math::gamma_q_inv(count + 1, tail_, Quiet())};
    return poissons_[rows];
  }

 private:
  double tail_ = 0;
  std::array<double, kManyRows + 1> students_{};
  std::array<std::array<double, 2>, kFewRows> poissons_{};
};

Estimate exact(double value) { return {true, true, value, value, value}; }

// A score interval: all truths x with (x - value)^2 <= z^2 V(x). With skewed values a low estimate
// comes with a low variance, so V(x) = variance + slope (x - value).
Estimate score(double value, double variance, double slope, double z) {
  const double shift = z * z * slope / 2;
  const double reach = std::sqrt(shift * shift + z * z * variance);
  return {true, variance > 0 && std::isfinite(value + reach), value, value + shift - reach,
          value + shift + reach};
}

// The sum of a group's rows, or of any other sum of its moments, with each stratum's weight.
template <class Sums, class Field>
long double weighted(Strata<Sums> group, Field Sums::*field) {
  long double total = 0;
  for (const Stratum<Sums>& stratum : group) {
    Field value;  // a pointer to a member does not know of WideSum's lower alignment
    std::memcpy(&value, &(stratum.sums.*field), sizeof value);
    total += stratum.weight * static_cast<long double>(value);
  }
  return total;
}

// How uncertain a weighted sum is. Only the strata that are not held whole add to it.
struct Spread {
  int64_t rows = 0;
  double heaviest = 1;  // of the weights
  double variance = 0, third_cumulant = 0;

  void add(double weight, int64_t stratum_rows, double squares, double cubes) {
    if (weight == 1) return;
    rows += stratum_rows;
    heaviest = std::max(heaviest, weight);
    variance += weight * (weight - 1) * squares;
    third_cumulant += weight * (weight - 1) * (weight - 1) * cubes;
  }
  bool is_exact() const { return heaviest == 1; }
  double slope() const { return third_cumulant / variance; }
};

template <class Sums>
Spread spread_about(Strata<Sums> group, double center) {
  Spread spread;
  for (const auto& [sums, weight] : group)
    spread.add(weight, sums.rows, sums.squares_about(center), sums.cubes_about(center));
  return spread;
}

// An average is the ratio whose denominators are all 1. `spread` is that of y - ratio x. A variance
// up to `noise` comes from rounding, and says no more than one of 0.
Estimate quotient(double ratio, double denominator, const Spread& spread, double noise,
                  double confidence) {
  if (spread.is_exact()) return exact(ratio);
  if (spread.rows <= 1 || spread.variance <= noise) return {true, false, ratio, 0, 0};
  const auto rows = static_cast<double>(spread.rows);
  return score(ratio, spread.variance / (denominator * denominator) * rows / (rows - 1),
               spread.slope() / denominator, Quantiles::of(confidence).student(spread.rows));
}

// One row that was not seen adds at most (weight - 1) times the largest value to the error. That is
// the steepest that the slope of a score interval can be.
double steepest_reach(const Spread& spread, double largest, double confidence) {
  if (spread.is_exact()) return 0;
  return score(0, std::max(spread.variance, 0.0), (spread.heaviest - 1) * largest,
               Quantiles::of(confidence).normal)
      .high;
}

}  // namespace

double reach_of_sum(Strata<Moments> group, Range range, double confidence) noexcept {
  return steepest_reach(spread_about(group, 0), range.magnitude(), confidence);
}

double reach_of_avg(Strata<Moments> group, Range range, double confidence) noexcept {
  const long double rows = weighted(group, &Moments::rows);
  if (rows == 0) return 0;
  const auto mean = static_cast<double>(weighted(group, &Moments::total) / rows);
  return steepest_reach(spread_about(group, mean), std::max(range.high - mean, mean - range.low),
                        confidence) /
         static_cast<double>(rows);
}

Estimate estimate_count(Strata<Moments> group, double confidence) noexcept {
  Spread spread;
  double seen = 0;
  for (const auto& [sums, weight] : group) {
    const auto rows = static_cast<double>(sums.rows);
    spread.add(weight, sums.rows, rows, rows);
    seen += rows;
  }
  const auto value = static_cast<double>(weighted(group, &Moments::rows));
  if (spread.is_exact()) return exact(value);
  Quantiles& quantiles = Quantiles::of(confidence);
  Estimate result = score(value, spread.variance, spread.slope(), quantiles.normal);
  if (spread.rows < kFewRows) {
    const auto [low, high] = quantiles.poisson(spread.rows);
    const auto rows = static_cast<double>(spread.rows);
    const double scale = std::sqrt(spread.heaviest * (spread.heaviest - 1));
    result = {true, true, value, value + (low - rows) * scale, value + (high - rows) * scale};
  }
  result.low = std::max(result.low, seen);
  result.high = std::ceil(result.high);
  return result;
}

Estimate estimate_sum(Strata<Moments> group, double confidence) noexcept {
  if (weighted(group, &Moments::rows) == 0) return {};
  const auto value = static_cast<double>(weighted(group, &Moments::total));
  const Spread spread = spread_about(group, 0);
  if (spread.is_exact()) return exact(value);
  if (spread.rows <= 1) return {true, false, value, 0, 0};
  return score(value, spread.variance, spread.slope(),
               Quantiles::of(confidence).student(spread.rows));
}

Estimate estimate_avg(Strata<Moments> group, double confidence) noexcept {
  const long double rows = weighted(group, &Moments::rows);
  if (rows == 0) return {};
  const auto mean = static_cast<double>(weighted(group, &Moments::total) / rows);
  constexpr double kRounding = 1e-10;  // of the squares about the origin
  double noise = 0;
  for (const auto& [sums, weight] : group) noise += kRounding * weight * (weight - 1) * sums.second;
  return quotient(mean, static_cast<double>(rows), spread_about(group, mean), noise, confidence);
}

// A denominator that may well be 0 leaves the ratio without bounds.
Estimate estimate_ratio(Strata<RatioMoments> group, double confidence) noexcept {
  const long double denominator = weighted(group, &RatioMoments::denominator);
  if (weighted(group, &RatioMoments::has_numerator) == 0 || denominator == 0) return {};
  const auto ratio = static_cast<double>(weighted(group, &RatioMoments::numerator) / denominator);
  constexpr double kRounding = 1e-24;  // of squares that should have been 0
  double noise = 0, denominator_variance = 0;
  for (const auto& [sums, weight] : group) {
    const auto total = static_cast<double>(sums.denominator);
    noise += kRounding * weight * (weight - 1) * ratio * ratio * sums.xx;
    if (sums.rows > 0)
      denominator_variance +=
          weight * (weight - 1) * (sums.xx - total * total / static_cast<double>(sums.rows));
  }
  const Spread spread = spread_about(group, ratio);
  Estimate result = quotient(ratio, static_cast<double>(denominator), spread, noise, confidence);
  if (result.has_bounds && !spread.is_exact()) {
    const double t = Quantiles::of(confidence).student(spread.rows);
    result.has_bounds = denominator * denominator > t * t * denominator_variance;
  }
  return result;
}

}  // namespace rsjoin

#include "pg/estimate/intervals.h"

#include <algorithm>
#include <array>
#include <boost/math/distributions/normal.hpp>
#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <cmath>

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

// The sums of squares and of cubes of the values' distances from `center`.
std::array<double, 2> powers_about(const Moments& group, double center) {
  const double d = group.origin - center;
  const auto n = static_cast<double>(group.rows);
  return {group.second + d * (2 * group.first + d * n),
          group.third + d * (3 * group.second + d * (3 * group.first + d * n))};
}

}  // namespace

Estimate estimate_count(const Moments& group, double threshold, double confidence) noexcept {
  const auto rows = static_cast<double>(group.rows);
  if (threshold == 1) return exact(rows);
  Quantiles& quantiles = Quantiles::of(confidence);
  const double unseen = (1 - threshold) / threshold;
  Estimate result = score(rows / threshold, rows * unseen / threshold, unseen, quantiles.normal);
  if (group.rows < kFewRows) {
    const auto [low, high] = quantiles.poisson(group.rows);
    const double scale = std::sqrt(1 - threshold) / threshold;
    result = {true, true, result.value, result.value + (low - rows) * scale,
              result.value + (high - rows) * scale};
  }
  result.low = std::max(result.low, rows);
  result.high = std::ceil(result.high);
  return result;
}

Estimate estimate_sum(const Moments& group, double threshold, double confidence) noexcept {
  if (group.rows == 0) return {};
  const auto total = static_cast<double>(group.total);
  if (threshold == 1) return exact(total);
  if (group.rows == 1) return {true, false, total / threshold, 0, 0};
  const auto [squares, cubes] = powers_about(group, 0);
  const double unseen = (1 - threshold) / threshold;
  return score(total / threshold, squares * unseen / threshold, unseen * cubes / squares,
               Quantiles::of(confidence).student(group.rows));
}

Estimate estimate_avg(const Moments& group, double threshold, double confidence) noexcept {
  if (group.rows == 0) return {};
  const auto rows = static_cast<double>(group.rows);
  const auto mean = static_cast<double>(group.total / group.rows);
  if (threshold == 1) return exact(mean);
  if (group.second == 0) return {true, false, mean, 0, 0};
  const auto [squares, cubes] = powers_about(group, mean);
  return score(mean, (1 - threshold) * squares / (rows * (rows - 1)),
               (1 - threshold) * cubes / (rows * squares),
               Quantiles::of(confidence).student(group.rows));
}

// An average is the ratio whose denominators are all 1, and this is its interval for the distances
// y - ratio x. A denominator that may well be 0 leaves the ratio without bounds.
Estimate estimate_ratio(const RatioMoments& group, double threshold, double confidence) noexcept {
  if (!group.has_numerator || group.denominator == 0) return {};
  const auto ratio = static_cast<double>(group.numerator / group.denominator);
  if (threshold == 1) return exact(ratio);
  const auto rows = static_cast<double>(group.rows);
  const auto total = static_cast<double>(group.denominator);
  const double shift = ratio - group.origin;
  const double squares = group.dd - shift * (2 * group.dx - shift * group.xx);
  const double cubes =
      group.ddd - shift * (3 * group.ddx - shift * (3 * group.dxx - shift * group.xxx));
  constexpr double kRounding = 1e-24;  // of squares that should have been 0
  if (group.rows == 1 || squares <= kRounding * ratio * ratio * group.xx)
    return {true, false, ratio, 0, 0};
  const double t = Quantiles::of(confidence).student(group.rows);
  Estimate result = score(ratio, (1 - threshold) * squares / (total * total) * rows / (rows - 1),
                          (1 - threshold) * cubes / (total * squares), t);
  result.has_bounds &= total * total > t * t * (1 - threshold) * (group.xx - total * total / rows);
  return result;
}

}  // namespace rsjoin

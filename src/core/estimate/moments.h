// What an estimate needs to know of a group's rows.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rsjoin {

// A long double asks for more alignment than a caller's allocator may give.
using WideSum [[gnu::aligned(8)]] = long double;

// Running sums of a group's values. The powers are of their distances from an origin, so that they
// do not cancel; `add` takes the first value for that.
struct Moments {
  int64_t rows;
  WideSum total;
  double origin;
  double first, second, third;

  void add(long double value) {
    if (rows++ == 0) origin = static_cast<double>(value);
    total += value;
    const double offset = static_cast<double>(value) - origin;
    first += offset;
    second += offset * offset;
    third += offset * offset * offset;
  }

  // The sums of squares and of cubes of the values' distances from `center`.
  double squares_about(double center) const {
    const double d = origin - center;
    return second + d * (2 * first + d * static_cast<double>(rows));
  }
  double cubes_about(double center) const {
    const double d = origin - center;
    return third + d * (3 * second + d * (3 * first + d * static_cast<double>(rows)));
  }
};

// Running sums for sum(y) / sum(x), in which a NULL counts as 0. They are of x and of d = y -
// origin x, where the origin is the first row's ratio.
struct RatioMoments {
  int64_t rows;
  bool has_numerator;
  WideSum numerator, denominator;
  double origin;
  double dd, dx, xx, ddd, ddx, dxx, xxx;

  void add(long double y, long double x_exact) {
    const auto x = static_cast<double>(x_exact);
    if (rows++ == 0 && x != 0) origin = static_cast<double>(y) / x;
    numerator += y;
    denominator += x_exact;
    const double d = static_cast<double>(y) - origin * x;
    dd += d * d, dx += d * x, xx += x * x;
    ddd += d * d * d, ddx += d * d * x, dxx += d * x * x, xxx += x * x * x;
  }

  // The sums of squares and of cubes of y - ratio x.
  double squares_about(double ratio) const {
    const double shift = ratio - origin;
    return dd - shift * (2 * dx - shift * xx);
  }
  double cubes_about(double ratio) const {
    const double shift = ratio - origin;
    return ddd - shift * (3 * ddx - shift * (3 * dxx - shift * xxx));
  }
};

// The rows that were seen of one stratum of a group. Each row of that stratum was seen with chance
// 1 / weight, apart from all others. So a stratum that is held whole has weight 1.
template <class Sums>
struct Stratum {
  Sums sums;
  double weight;
};

// A view of the strata of one group, which have no row in common.
template <class Sums>
class Strata {
 public:
  Strata(const Stratum<Sums>* first, size_t count) : first_(first), end_(first + count) {}
  Strata(const Stratum<Sums>& only) : Strata(&only, 1) {}  // NOLINT(google-explicit-constructor)

  const Stratum<Sums>* begin() const { return first_; }
  const Stratum<Sums>* end() const { return end_; }

 private:
  const Stratum<Sums>*first_, *end_;
};

}  // namespace rsjoin

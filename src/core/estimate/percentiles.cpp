#include "core/estimate/percentiles.h"

#include <algorithm>
#include <cmath>

namespace rsjoin {
namespace {

class WeightedValues {
 public:
  WeightedValues(SortedValues outliers, SortedValues sampled, double weight)
      : outliers_(outliers), sampled_(sampled), weight_(weight) {}

  double size() const { return outliers_.count + weight_ * sampled_.count; }

  // How many of the values are at most this one.
  static double count_up_to(SortedValues values, double value) {
    return static_cast<double>(
        std::partition_point(values.first, values.first + values.count,
                             [&](const RankedValue& other) { return other.value <= value; }) -
        values.first);
  }

  // The first value at which the weights add up to `rank`, or the last of all.
  const RankedValue* at_rank(double rank) const {
    rank = std::clamp(rank, 1.0, size());
    if (outliers_.count == 0)
      return sampled_.first +
             std::min(static_cast<size_t>(std::ceil(rank / weight_)), sampled_.count) - 1;
    const RankedValue* best = nullptr;
    for (const SortedValues values : {outliers_, sampled_}) {
      const RankedValue* end = values.first + values.count;
      const RankedValue* found =
          std::partition_point(values.first, end, [&](const RankedValue& own) {
            return count_up_to(outliers_, own.value) + weight_ * count_up_to(sampled_, own.value) <
                   rank;
          });
      if (found != end && (best == nullptr || found->value < best->value)) best = found;
    }
    return best;
  }

 private:
  SortedValues outliers_, sampled_;
  double weight_;
};

}  // namespace

PercentileEstimate estimate_percentile(SortedValues outliers, SortedValues sampled, double weight,
                                       Percentile percentile, double confidence) noexcept {
  if (outliers.count + sampled.count == 0) return {};
  const WeightedValues values(outliers, sampled, weight);
  const double size = values.size();
  const auto in_order = [&](double rank) {
    return values.at_rank(percentile.is_descending ? size + 1 - rank : rank);
  };
  const double position = percentile.is_discrete
                              ? std::max(std::ceil(percentile.fraction * size), 1.0) - 1
                              : percentile.fraction * (size - 1);
  const RankedValue* from = in_order(std::floor(position) + 1);
  const RankedValue* to = in_order(std::ceil(position) + 1);
  const double proportion = position - std::floor(position);
  const double value =
      from == to ? from->value : from->value + proportion * (to->value - from->value);
  if (weight == 1) return {{true, true, value, value, value}, from, to, proportion};

  // The rank is a sum too: each row below the percentile adds 1 - p to it, and each row above -p.
  const double p = percentile.is_descending ? 1 - percentile.fraction : percentile.fraction;
  const double rank = p * size;
  const auto rows = static_cast<double>(sampled.count);
  const double below =
      std::clamp((rank - WeightedValues::count_up_to(outliers, value)) / weight, 0.0, rows);
  Moments sums{static_cast<int64_t>(sampled.count), 0, 0, 0, 0, 0};
  sums.second = below * (1 - p) * (1 - p) + (rows - below) * p * p;
  const double reach =
      reach_of_sum(Stratum<Moments>{sums, weight}, {-p, 1 - p}, confidence) + weight;
  const double low = values.at_rank(rank - reach)->value;
  const double high = values.at_rank(rank + reach)->value;
  const bool has_bounds = rank - reach > 0 && rank + reach < size && std::isfinite(high - low);
  return {
      {true, has_bounds, value, std::min(low, value), std::max(high, value)}, from, to, proportion};
}

}  // namespace rsjoin

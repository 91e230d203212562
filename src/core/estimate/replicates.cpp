#include "core/estimate/replicates.h"

#include <algorithm>
#include <cmath>

#include "core/estimate/accuracy.h"

namespace rsjoin {

// The entry of Sylvester's Hadamard matrix, with the sign of each direction chosen by a hash. That
// keeps the directions that must share a column from moving together.
double sign_of(uint64_t direction, const Replicate& replicate) {
  const uint64_t column = 1 + direction % static_cast<uint64_t>(replicate.count - 1);
  uint64_t hash = (direction + 1) * 0x9e3779b97f4a7c15;
  hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93;
  return (__builtin_parityll(column & static_cast<uint64_t>(replicate.number)) ^ hash >> 63) != 0
             ? -1
             : 1;
}

int replicates_for(int variables) {
  int count = 2;
  while (count <= variables) count *= 2;
  return count;
}

double skew_widening(const Moments& sums, double weight) {
  const Cell cell = cell_of(Measure::kSum, Stratum<Moments>{sums, weight});
  return cell.reach > 0 ? cell.reach / (kNormal * std::sqrt(weight * (weight - 1) * cell.squares))
                        : 1;
}

JointError::JointError(double* products, int variables, const double* usual, double weight,
                       double widening)
    : factor_(products) {
  const double seen = kNormal * widening * kNormal * widening * weight * (weight - 1);
  for (int row = 0; row < variables; row++)
    for (int column = 0; column <= row; column++) {
      const double unseen = row == column ? kUnseenRows * (weight - 1) * usual[row] : 0;
      double rest = seen * products[triangle_index(row, column)] + unseen * unseen;
      for (int k = 0; k < column; k++)
        rest -= products[triangle_index(row, k)] * products[triangle_index(column, k)];
      const double pivot = products[triangle_index(column, column)];
      products[triangle_index(row, column)] = row == column ? std::sqrt(std::max(rest, 0.0))
                                              : pivot > 0   ? rest / pivot
                                                            : 0;
    }
}

double JointError::shift(int variable, const Replicate& replicate) const {
  double total = 0;
  for (int k = 0; k <= variable; k++)
    total +=
        factor_[triangle_index(variable, k)] * sign_of(replicate.first_direction + k, replicate);
  return total;
}

}  // namespace rsjoin

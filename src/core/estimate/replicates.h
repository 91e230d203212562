// Balanced repeated replication, for the error of any expression over a group's sums.
//
// A replicate moves each sum to an end of its 95% interval, and correlated sums together. The
// directions are the columns of a Hadamard matrix. So over all replicates, the root mean square of
// how far a linear expression moves is the reach of that expression's own interval.
#pragma once

#include "core/estimate/moments.h"

namespace rsjoin {

constexpr int kMostReplicates = 32;
constexpr int kMostVariables = kMostReplicates - 1;  // that are used together

// A symmetric matrix is stored as its lower triangle, row by row.
constexpr size_t triangle_size(size_t rows) { return rows * (rows + 1) / 2; }
constexpr size_t triangle_index(size_t row, size_t column) { return triangle_size(row) + column; }

// The fewest replicates that keep this many variables apart.
int replicates_for(int variables);

struct Replicate {
  // Each variable of each group has a direction of its own, from this one on.
  uint64_t first_direction;
  int number, count;
};

// +1 or -1: to which end of its interval a replicate moves the variable with this direction.
double sign_of(uint64_t direction, const Replicate& replicate);

// How much wider than by its variance alone a sum's interval is, for its skew and its few rows.
double skew_widening(const Moments& sums, double weight);

// How the weighted sums of some variables over one group's rows vary together.
class JointError {
 public:
  // `products` has the sum of the products of each pair. `usual` has each variable's usual size,
  // for the few rows that may be unlike all that were seen: those may count in one sum and not in
  // the others. `widening` is at least 1. It takes over `products`.
  JointError(double* products, int variables, const double* usual, double weight, double widening);

  // How far a variable's sum is moved.
  double shift(int variable, const Replicate& replicate) const;

 private:
  const double* factor_;  // the Cholesky factor of the covariances, times the normal quantile
};

}  // namespace rsjoin

// For measures that an expression combines: each group's sums of the products of their inputs,
// which tell how their errors go together.
#pragma once

#include "core/estimate/replicates.h"
#include "pg/vector/vector.h"

namespace rsjoin {

// What is added up over a group's rows: a measure's input, in which a NULL counts as 0, or else
// whether it has one. An average takes both.
struct Summand {
  int measure;
  bool is_presence;

  // As an item of an integer List.
  int code() const { return 2 * measure + (is_presence ? 1 : 0); }
  static Summand of(int code) { return {code / 2, code % 2 != 0}; }
};

// Writes a variable's value for each row. `input` is in the form that Operand gives.
void read_summand(Summand variable, const Vector& input, Oid type, uint32 count, double* values);

class CrossProducts {
 public:
  // It stays in the memory context that is current now.
  explicit CrossProducts(int variables) : variables_(variables) {}

  void grow_to(uint32 group_count) { sums_.grow_to(group_count * triangle_size(variables_)); }
  // `groups` is null if all rows are in group 0.
  void add(const PerRow<double>* values, const uint32* groups, uint32 count);
  // A lower triangle.
  const double* of(uint32 group) const { return &sums_[group * triangle_size(variables_)]; }

 private:
  int variables_;
  Array<double> sums_;
};

}  // namespace rsjoin

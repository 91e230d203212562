// What an aggregate keeps of one input, for all the groups of one grouping set.
#pragma once

#include "core/estimate/accuracy.h"
#include "pg/vector/vector.h"

namespace rsjoin {

class Accumulator {
 public:
  virtual void grow_to(uint32 group_count) = 0;
  // `input` is in the form that Operand gives. `groups` has each row's, and is null if all are in
  // group 0.
  virtual void add(const Vector& input, const uint32* groups, uint32 count) = 0;

  virtual Moments moments(uint32 group) const = 0;

 protected:
  ~Accumulator() = default;
};

// For count, sum and avg.
class Adder : public Accumulator {
 public:
  // What PostgreSQL's aggregate gives for the group's rows, in the current memory context. Only a
  // count may be asked for without rows. It raises where it cannot be sure of PostgreSQL's result.
  virtual Datum result(uint32 group, Measure measure) const = 0;

 protected:
  ~Adder() = default;
};

// For a boolean, it counts the rows in which that is true. Any other type is one that sum takes.
// It stays in the memory context that is current now.
Adder* make_adder(Oid input_type);

}  // namespace rsjoin

// Comparisons of numbers and times with known values, as tests on integers.
//
// Each value of such a type has a key, and keys are in the values' order. The values that compare
// in some way with a given one are then a range of keys. Its ends are found by asking PostgreSQL's
// own comparison, so NaN, infinities and values of another type need no rules here.
#pragma once

#include "pg/image/column_batch.h"

namespace rsjoin {

struct KeyRange {
  int64 low, high;  // both are in it
};

// `column operator value`, or the same for ANY or ALL of an array.
class RangeFilter {
 public:
  // False if it cannot be made of ranges. `type` is the column's.
  bool prepare(Oid type, Oid op, Oid value_type);
  // Whether it lets some values pass that the operator would not.
  bool is_lossy() const { return is_lossy_; }
  // Whether it works for a list of values, with ANY or else with ALL.
  bool takes_list(bool is_any) const;

  // Allocates in the current memory context.
  void set_values(const Datum* values, const bool* nulls, int count);
  // Clears the mask of each of the batch's rows that fails.
  void apply(const ColumnBatch& batch, const BatchColumn& field, uint8* mask) const;

 private:
  KeyRange range_of(Datum value);
  int128 first_above(Datum value, int order);

  const struct KeyDomain* domain_;
  FmgrInfo compare_;
  int strategy_;
  bool is_negated_, is_lossy_;
  KeyRange* ranges_;  // in order
  int count_;
  bool passes_nothing_, passes_all_;
};

}  // namespace rsjoin

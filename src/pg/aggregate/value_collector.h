// What a percentile keeps of its input: all the values, for all the groups of one grouping set.
#pragma once

#include "core/estimate/percentiles.h"
#include "pg/aggregate/accumulators.h"

namespace rsjoin {

class ValueCollector final : public Accumulator {
 public:
  // It stays in the memory context that is current now.
  explicit ValueCollector(Oid type);

  void grow_to(uint32 group_count) override { counts_.grow_to(group_count); }
  // It raises for a NaN.
  void add(const Vector& input, const uint32* groups, uint32 count) override;
  Moments moments(uint32 group) const override { return {counts_[group], 0, 0, 0, 0, 0}; }

  // A group's values in order. They last until the next call of `add`.
  SortedValues values(uint32 group) const;
  // One of those values, in the input's own type.
  Datum datum(const RankedValue& value) const;
  bool has(const RankedValue* value) const {
    return value >= values_.data() && value < values_.data() + values_.size();
  }

 private:
  void sort() const;

  Oid type_;
  MemoryContext home_;
  int16 length_ = 0;
  bool by_value_ = false;
  Array<RankedValue> values_;
  Array<Datum> datums_;  // by RankedValue::row; empty where a value is its own double
  Array<uint32> counts_;
  mutable Array<uint32> starts_;  // of each group's values; empty while they are not sorted
};

// The value that is `proportion` of the way from one to the other, as percentile_cont has it.
Datum interpolate(Datum from, Datum to, double proportion, Oid type);

}  // namespace rsjoin

// The rows that an estimate aggregates, a batch of columns at a time.
#pragma once

#include "pg/vector/vector.h"

namespace rsjoin {

class RowSource {
 public:
  // Moves on to the next batch. False at the end. What this and `column` allocate in the current
  // memory context is not needed beyond that batch.
  virtual bool next() = 0;
  // How many rows the batch has, perhaps none.
  virtual uint32 count() const = 0;
  // Whether those are outliers, and not rows of the sample. The plan's last column tells that.
  virtual bool has_outliers() const = 0;
  // Another column of the plan's target list, counted from 0.
  virtual Vector column(int number) = 0;
  // How many of the sample's first rows have had all their results given out, at least.
  virtual uint32 position() const = 0;

 protected:
  ~RowSource() = default;
};

// The rows of any plan, as PostgreSQL's executor gives them. Allocates in the current memory
// context.
RowSource* make_executor_source(PlanState* plan);

}  // namespace rsjoin

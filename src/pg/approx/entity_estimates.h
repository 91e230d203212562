// The measures that one part of a sample's entities gives, with their errors.
#pragma once

#include "pg/aggregate/entity_totals.h"
#include "pg/approx/entity_parts.h"
#include "pg/read/pinned_sample.h"

namespace rsjoin {

class EntityEstimates {
 public:
  // Allocates in the current memory context.
  EntityEstimates(const EntityPart& plan, const PinnedSample& sample, Aggregator& groups,
                  const Bitmapset* percentiles);

  // Reads all of the next of the plan's `sizes`, whose first column is like `entity`.
  void find_huge_entities(RowSource& source, const Node* entity);

  // Whether, after that, a measure can have no bound.
  bool is_hopeless() const;
  bool has_huge_entities() const { return has_huge_; }
  // Bounds the rows of one entity, and so what a huge one can add, by reading all of the plan's
  // `other_keys`, which has this target list. If it raises, it has changed nothing.
  void count_other_keys(RowSource& source, const List* targets);

  double weight() const { return part.weight; }
  // For a count or a sum.
  Cell cell(const GroupingSet& set, int measure, uint32 group) const;
  // Whether the entities that it cannot have leave a percentile of so many others as it is.
  bool keeps_percentile(size_t entities, double fraction) const;

  const EntityPart plan;
  const EntityRows part;
  EntityTotals totals;

 private:
  // How many ordered pairs of the sample's rows should have the same entity, by what the part
  // holds.
  struct Pairs {
    double expected, variance;
  };

  double pilot_scale() const;
  void expect_pairs(const Array<uint32>& counts);
  void compare_sizes(Array<uint32>& counts, uint32 nulls);

  // Whether an entity adds to a measure at most in proportion to its rows.
  bool follows_rows(int position) const {
    return std::isfinite(plan.largest_of(position)) && plan.multiplicity != Multiplicity::kAny;
  }

  const PinnedSample& sample_;
  // Huge entities are too few to be sampled well, or too large to be held, or NULL.
  bool has_huge_;
  double hidden_squares_ = 0;  // of the rows of those that show only as pairs in the sample
  double huge_rows_ = 0, huge_squares_ = 0;  // of those that are too few to be sampled well
  double absent_rows_ = 0;                   // of those that are too large to be held, or NULL
  double most_rows_ = INFINITY;              // that the query has for one entity
  int sizes_read_ = 0;
  Pairs pairs_{};
};

}  // namespace rsjoin

// The estimates for an aggregator's groups: how good they are, and the table that agg_query.h
// describes.
#pragma once

#include "pg/aggregate/aggregator.h"
#include "pg/approx/estimate_plan.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

class GroupEstimates {
 public:
  // `shown` is how many groups a top-N shows, or 0. Allocates in the current memory context.
  GroupEstimates(const EstimatePlan& plan, const Aggregator& groups, double weight, int64 shown);
  // What that takes.
  static size_t bytes_for(const EstimatePlan& plan, const Aggregator& groups) {
    return groups.group_count() * list_length(plan.measures) * sizeof(Cell);
  }

  Accuracy judge() const;
  // Marks the groups that do not have their number in this store.
  void hide_all_but(Tuplestorestate* numbers);

 private:
  const EstimatePlan& plan_;
  const List* sets_;  // of GroupingSet
  double weight_;
  int measure_count_;
  size_t count_;
  Cell* cells_;  // by measure, then by group
};

// The groups as a table, with their counts and sums multiplied by the weight.
Tuplestorestate* write_groups(const EstimatePlan& plan, const Aggregator& groups, double weight);

}  // namespace rsjoin

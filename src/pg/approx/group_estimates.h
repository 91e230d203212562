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
  // `shown` is how many groups a top-N shows, or 0. `ranges` has one for each measure. Allocates in
  // the current memory context.
  GroupEstimates(const EstimatePlan& plan, const Aggregator& groups, double weight, int64 shown,
                 const Range* ranges);
  // What that takes.
  static size_t bytes_for(const EstimatePlan& plan, const Aggregator& groups) {
    return groups.group_count() * list_length(plan.measures) * sizeof(Cell);
  }

  const Aggregator& groups() const { return groups_; }
  double weight() const { return weight_; }
  size_t size() const { return count_; }
  // Calls `visit` with the number of each grouping set's first group, and that after its last.
  template <class Visit>
  void for_each_set(Visit visit) const {
    size_t first = 0;
    for (const GroupingSet* set : each<GroupingSet*>(groups_.sets())) {
      visit(first, first + set->size());
      first += set->size();
    }
  }

  // Marks the groups that the result does not show. `table` is what write_groups gave.
  void find_shown(const EState& statement, Tuplestorestate* table);
  bool is_hidden(size_t number) const { return cells_[number].is_hidden; }

  // Until find_shown is called, this may understate the errors.
  Accuracy judge() const;
  // About how many groups the result lacks, if that is more than it may; otherwise 0.
  double missing_groups() const;
  // The size of a value that a group's unseen rows might have.
  double usual_value(int measure, size_t number) const;

  size_t number_of(const Cell* cell) const { return (cell - cells_) % count_; }
  // A group's keys as text, in brackets; null if it has none.
  const char* name_of(size_t number) const;

 private:
  const EstimatePlan& plan_;
  const Aggregator& groups_;
  double weight_;
  int measure_count_;
  size_t count_;
  Cell* cells_;    // by measure, then by group
  double* usual_;  // by measure
  const Range* ranges_;
  bool is_shown_known_ = false;
};

// The groups as a table, in which each row of the sample counts `weight` times.
Tuplestorestate* write_groups(const EstimatePlan& plan, const Aggregator& groups, double weight);

}  // namespace rsjoin

// The estimates for an aggregator's groups: how good they are, and their stage's table.
#pragma once

#include "core/estimate/percentiles.h"
#include "pg/approx/entity_estimates.h"
#include "pg/approx/estimate_plan.h"
#include "pg/approx/estimated_table.h"

namespace rsjoin {

class GroupEstimates final : public EstimatedTable {
 public:
  // What is known only when the statement runs.
  struct Arguments {
    int64 shown;  // how many groups a top-N shows, or 0
    // For each measure.
    Range* ranges;
    Percentile* percentiles;

    List* entities;  // an EntityEstimates for each part
  };

  // Each row of the sample counts `weight` times. Allocates in the current memory context.
  GroupEstimates(const EstimatePlan& plan, const ResultQuery& result, const Aggregator& groups,
                 double weight, const Arguments& arguments);
  // The memory that the constructor takes.
  static size_t bytes_for(const EstimatePlan& plan, const Aggregator& groups) {
    return groups.group_count() * list_length(plan.measures) * sizeof(Cell);
  }

  bool has_row_measure() const;

  // Sets `rows`.
  void write();
  // Until the rows are written and find_shown is called, this may understate the errors.
  Accuracy judge();
  size_t number_of(const Cell* cell) const { return (cell - cells_) % count_; }
  // About how many groups the result lacks, if that is more than it may; otherwise 0.
  double missing_groups() const;
  // How large a measure may be in a group that the sample lacks.
  double unseen_reach(int measure) const;

  size_t size() const override { return count_; }
  size_t end_of_run(size_t first) const override;
  const char* name_of(size_t number) const override;
  double reach(int estimate, size_t number) const override {
    return cells_[estimate * count_ + number].reach;
  }
  int variable_count() const override;
  void move(TupleTableSlot& row, Replicate replicate, bool is_rowwise) const override;
  double widening(int /*estimates*/) const override { return 1; }

 private:
  struct Group {
    const GroupingSet& set;
    uint32 index;  // in `set`
    size_t number;
  };
  Group group_at(size_t number) const;
  // Null if the measure comes from the sample's rows.
  const EntityEstimates* entities_for(int measure) const;
  double weight_of(int measure) const;
  const Accumulator& sampled(const Group& group, int measure) const;
  Cell estimate(const Group& group, int measure) const;
  void add_entity_products(const Group& group, int block, double unit, double* products) const;
  PercentileEstimate percentile(const Group& group, int measure) const;
  Datum value_of(const Group& group, int number, Oid type) const;
  double usual_value(int measure, size_t number) const;
  JointError joint_error(const Group& group, int block) const;
  void move_block(TupleTableSlot& row, const Group& group, int block,
                  const Replicate& replicate) const;

  const EstimatePlan& plan_;
  const ResultQuery& result_;
  const Aggregator& groups_;
  double weight_;
  Arguments arguments_;
  int measure_count_;
  size_t count_;
  Cell* cells_;    // by measure, then by group
  double* usual_;  // by measure
};

}  // namespace rsjoin

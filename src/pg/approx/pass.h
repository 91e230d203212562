// One pass over a whole sample: aggregates its rows, judges the groups, and runs the rest of its
// stage over them.
#pragma once

#include "pg/approx/group_estimates.h"
#include "pg/approx/stage_result.h"
#include "pg/read/pinned_sample.h"

namespace rsjoin {

struct EstimateStats {
  uint32 rows_read;  // of the sample
  double error;      // the worst, if there is an answer
};

class Pass {
 public:
  // It keeps `stats` up to date, even if it refuses. Allocates in the current memory context.
  Pass(const EstimatePlan& plan, const ResultQuery& result, const Execution& execution,
       const PinnedSample& sample, EstimateStats& stats);

  Refusal read();
  // After that, writes the stage's rows.
  Refusal answer(StageResult& answer);
  size_t bytes() const { return groups_.bytes(); }

 private:
  bool is_exact() const { return sample_.weight() == 1; }
  template <class Read>
  Refusal with_source(Node* plan, Read read);
  Refusal preview_entities(const EntityEstimates& entities, const char* name);
  void narrow_huge_entities(EntityEstimates& entities);
  Refusal read_entities(EntityEstimates& entities, bool counts_groups);
  Refusal check_memory() const;
  Refusal read_batches(RowSource& source);
  void find_arguments(PlanState* parent);
  Refusal check(const Preview& preview, GroupEstimates& estimates);
  Refusal check_and_write(GroupEstimates& estimates, StageResult& answer);
  Refusal too_large(const Preview& preview, double error, const char* name,
                    const char* group) const;
  const char* advice(double growth) const;

  const EstimatePlan& plan_;
  const ResultQuery& result_;
  const Execution& execution_;
  const PinnedSample& sample_;
  EstimateStats& stats_;
  Aggregator groups_;
  GroupEstimates::Arguments arguments_{};
};

}  // namespace rsjoin

// One pass over a whole sample: aggregates its rows, judges the groups, and runs the rest of the
// statement over them.
#pragma once

#include "pg/approx/group_estimates.h"
#include "pg/read/pinned_sample.h"

namespace rsjoin {

struct EstimateStats {
  uint32 rows_read;  // of the sample
  double error;      // the worst, if there is an answer
};

// What rsjoin_error gives. A Pass sets it before it makes the statement's rows, and whoever catches
// that Pass's errors must clear it.
extern double stated_error;

class Pass {
 public:
  // It keeps `stats` up to date, even if it refuses. Allocates in the current memory context.
  Pass(const EstimatePlan& plan, const PinnedSample& sample, EstimateStats& stats);

  // `rows` is the plan's query for those, which has been started.
  Refusal read(const QueryDesc* rows);
  // After that, puts the statement's rows into `answer`.
  Refusal answer(const EState& statement, Tuplestorestate* answer);

 private:
  bool is_exact() const { return sample_.weight() == 1; }
  Refusal read_batches(RowSource& source);
  Refusal check(const Preview& preview, const GroupEstimates& estimates);
  Refusal check_result(const EState& statement, GroupEstimates& estimates, Tuplestorestate* table);
  Refusal too_large(const Preview& preview, double error, const char* name,
                    const char* group) const;
  const char* advice(double growth) const;

  const EstimatePlan& plan_;
  const PinnedSample& sample_;
  EstimateStats& stats_;
  Aggregator groups_;
  Range* ranges_;    // for each measure
  int64 shown_ = 0;  // how many groups a top-N shows
};

}  // namespace rsjoin

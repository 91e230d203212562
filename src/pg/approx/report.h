// Tells the client, EXPLAIN and the counters what has become of a statement's aggregations.
#pragma once

#include "pg/approx/run_stages.h"
#include "pg/log/statement_log.h"

namespace rsjoin {

struct StatementReport {
  const List* stages;
  StageReport* reports;  // for each
  double error;          // the worst, if any stage is estimated

  // For when the statement's own plan runs after all.
  void withdraw(Refusal why) const;
  bool is_estimated() const;
  Outcome outcome() const;  // without its time

  // This cannot fail.
  void announce() const;
  void explain(const EState& statement, bool has_run, ExplainState* output) const;
};

}  // namespace rsjoin

// What anyone may know of a sample without waiting for it.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// These count a statement that rsjoin.max_error let try the sample. Only the first can raise.
void prepare_to_count_answers(Oid view);
void count_answer(Oid view, bool was_answered);

struct SampleStatus {
  const char* state;  // as in rsjoin_samples
  const char* error;  // or null
  double progress;
  int64 builds;
  TimestampTz built_at, as_of;  // 0 if never
  bool is_ready, is_thin;
  rs_stats stats;  // of the last state that was ready
  int64 pending_rows;
  size_t bytes;
  int64 answered, fell_back;

  const char* outliers;       // their state, as in rsjoin_samples
  const char* outlier_error;  // or null
  double outlier_progress;
  int64 outlier_rows, outlier_bytes;
  int64 entity_rows, entities_left_out, entity_bytes;
  int shards;  // as of the last merge, or 0
};
// With no definition, only `builds`, `stats` and the counters are filled in.
SampleStatus sample_status(Oid view, const Definition* definition);

}  // namespace rsjoin

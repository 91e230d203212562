// One state of a sample for a whole statement, however many times the statement asks.
#pragma once

#include "pg/image/image_outliers.h"
#include "pg/read/index_reader.h"
#include "pg/read/privileges.h"

namespace rsjoin {

struct PinnedSample {
  const Definition* definition;
  rs_stats stats;
  ColumnarRows rows;        // only if they were asked for
  OutlierRows outliers;     // only for an estimate, under rsjoin.outliers
  QueryEnvironment* pilot;  // a hypothetical sample has its rows there, as view_subquery.h says

  // The rows of one column's sampled entities. A sample that holds its whole join gives its own
  // rows instead, also those where the column is NULL. A part of the result is allocated in the
  // current memory context.
  EntityRows entity_rows(int entity) const;
  double weight() const { return 1 / stats.threshold; }
  double join_size() const { return stats.sample_rows / stats.threshold; }
};

// The current statement's state of the sample, for a scan that has passed check_scan. It lasts
// until `owner` is reset or the same `user` asks again. A user is a pointer that starts out null.
const PinnedSample& pin_sample(Oid view, ReadKind want, void** user, MemoryContext owner);
// The same for a function, whose caller it checks.
const PinnedSample& pin_sample(Oid view, ReadKind want, FunctionCallInfo call);

// The same for an estimate, with rows. Null where SampleReader::try_open returns false.
const PinnedSample* try_pin_sample(Oid view, double worth_ms, void** user, MemoryContext owner);

// The same for a function that has checked its caller, with rows. It waits for the shared entities.
// If something stands in their way, it sets `obstacle` and reads privately. A statement that has a
// state keeps to it, with or without them.
const PinnedSample& pin_entities(Oid view, FunctionCallInfo call, const char** obstacle);

void install_executor_end_hook();
// At the end of a transaction.
void release_pins();

}  // namespace rsjoin

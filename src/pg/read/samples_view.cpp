// The view rsjoin_samples.
#include "pg/read/privileges.h"
#include "pg/state/cleanup.h"
#include "pg/state/sample_status.h"
#include "pg/support/locks.h"
#include "pg/support/result_set.h"
#include "pg/support/subxact.h"

extern "C" {
#include "utils/array.h"
#include "utils/ruleutils.h"
}

namespace rsjoin {
namespace {

enum Field : uint8 {
  kName,
  kQuery,
  kSampleSize,
  kState,
  kError,
  kBuildProgress,
  kBuilds,
  kBuiltAt,
  kSampleRows,
  kJoinSize,
  kIndexedRows,
  kPendingRows,
  kMemoryBytes,
  kThin,
  kAsOf,
  kAnswered,
  kFellBack,
  kOutliers,
  kOutlierError,
  kOutlierProgress,
  kOutlierRows,
  kOutlierBytes,
  kEntities,
  kEntityRows,
  kEntitiesLeftOut,
  kEntityBytes,
  kShards
};

// Printing a query locks its tables. Null if one is not to be had.
char* query_text(Oid view) {
  char* text = nullptr;
  try_in_subxact(
      [&] {
        wait_only_briefly();
        if (Query* query = stored_query(view).query) text = pg_get_querydef(query, true);
        CHECK_FOR_INTERRUPTS();  // the timeout may have come with the lock
      },
      OnSuccess::kRollBack);
  return text != nullptr ? text + strspn(text, " ") : nullptr;
}

Datum entity_names(Oid view) {
  ArrayBuildState* names = initArrayResult(NAMEOID, CurrentMemoryContext, false);
  for (const int column : each<int>(stored_query(view).entities))
    if (const char* name = get_attname(view, static_cast<AttrNumber>(column), true))
      accumArrayResult(names, DirectFunctionCall1(namein, CStringGetDatum(name)), false, NAMEOID,
                       CurrentMemoryContext);
  return makeArrayResult(names, CurrentMemoryContext);
}

void describe(Oid view, int sample_size, ResultSet& result) {
  const auto set = [&](Field field, Datum value) {
    if (field >= result.width()) return;  // each release has a function of its own
    result.values[field] = value;
    result.nulls[field] = false;
  };
  const Definition* definition = nullptr;
  const ErrorData* broken =
      try_in_subxact([&] { check_complete(*(definition = &definition_of(view))); });
  if (definition != nullptr && !check_readers_access(*definition, false)) return;
  const SampleStatus status = sample_status(view, broken == nullptr ? definition : nullptr);

  std::fill_n(result.nulls, result.width(), true);
  set(kName, ObjectIdGetDatum(view));
  if (const char* text = query_text(view)) set(kQuery, CStringGetTextDatum(text));
  set(kSampleSize, Int32GetDatum(sample_size));
  set(kState, CStringGetTextDatum(broken != nullptr ? "failed" : status.state));
  if (const char* error = broken != nullptr ? broken->message : status.error)
    set(kError, CStringGetTextDatum(error));
  set(kBuildProgress, Float8GetDatum(status.progress));
  set(kBuilds, Int64GetDatum(status.builds));
  if (status.builds != 0) set(kBuiltAt, TimestampTzGetDatum(status.built_at));
  if (status.as_of != 0) set(kAsOf, TimestampTzGetDatum(status.as_of));
  if (status.is_ready) {
    set(kThin, BoolGetDatum(status.is_thin));
    set(kSampleRows, Int64GetDatum(status.stats.sample_rows));
    set(kJoinSize, Float8GetDatum(status.stats.sample_rows / status.stats.threshold));
    set(kIndexedRows, Int64GetDatum(static_cast<int64>(status.stats.indexed_rows)));
  }
  set(kPendingRows, Int64GetDatum(status.pending_rows));
  set(kMemoryBytes, Int64GetDatum(static_cast<int64>(status.bytes)));
  set(kAnswered, Int64GetDatum(status.answered));
  set(kFellBack, Int64GetDatum(status.fell_back));
  set(kOutliers, CStringGetTextDatum(status.outliers != nullptr ? status.outliers : "none"));
  if (const char* error = definition != nullptr && definition->entity_obstacle != nullptr
                              ? definition->entity_obstacle
                              : status.outlier_error)
    set(kOutlierError, CStringGetTextDatum(error));
  set(kOutlierProgress, Float8GetDatum(status.outlier_progress));
  set(kOutlierRows, Int64GetDatum(status.outlier_rows));
  set(kOutlierBytes, Int64GetDatum(status.outlier_bytes));
  set(kEntities, entity_names(view));
  set(kEntityRows, Int64GetDatum(status.entity_rows));
  set(kEntitiesLeftOut, Int64GetDatum(status.entities_left_out));
  set(kEntityBytes, Int64GetDatum(status.entity_bytes));
  if (status.shards != 0) set(kShards, Int32GetDatum(status.shards));
  result.add_row();
}

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_status) {
  using namespace rsjoin;
  ResultSet result(fcinfo);
  AcceptInvalidationMessages();
  remove_dropped_databases();
  if (RecoveryInProgress()) remove_dropped_samples();
  for (const Oid view : each<Oid>(all_samples())) {
    SampleCall call{};
    if (read_sample_call(view, &call) && may_see(view)) describe(view, call.sample_size, result);
  }
  return 0;
}

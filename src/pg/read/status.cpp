// The view rsjoin_samples.
#include "pg/life/life.h"
#include "pg/read/privileges.h"
#include "pg/support/guard.h"
#include "pg/support/result.h"

extern "C" {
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
  kFellBack
};

// Printing a query locks its tables. Null if one is not to be had.
char* query_text(Oid view) {
  char* text = nullptr;
  attempt(
      [&] {
        wait_only_briefly();
        if (Query* query = stored_query(view).query) text = pg_get_querydef(query, true);
        CHECK_FOR_INTERRUPTS();  // the timeout may have come with the lock
      },
      Outcome::kRollBack);
  return text != nullptr ? text + strspn(text, " ") : nullptr;
}

void describe(Oid view, int sample_size, ResultSet& result) {
  const auto set = [&](Field field, Datum value) {
    if (field >= result.width()) return;  // rsjoin_status has the columns of 0.1.0
    result.values[field] = value;
    result.nulls[field] = false;
  };
  const Definition* definition = nullptr;
  const ErrorData* broken = attempt([&] { check_complete(*(definition = &definition_of(view))); });
  if (definition != nullptr && !check_readers_access(*definition, false)) return;
  const Glance glance = glance_at(view, broken == nullptr ? definition : nullptr);

  std::fill_n(result.nulls, result.width(), true);
  set(kName, ObjectIdGetDatum(view));
  if (const char* text = query_text(view)) set(kQuery, CStringGetTextDatum(text));
  set(kSampleSize, Int32GetDatum(sample_size));
  set(kState, CStringGetTextDatum(broken != nullptr ? "failed" : glance.state));
  if (const char* error = broken != nullptr ? broken->message : glance.error)
    set(kError, CStringGetTextDatum(error));
  set(kBuildProgress, Float8GetDatum(glance.progress));
  set(kBuilds, Int64GetDatum(glance.builds));
  if (glance.builds != 0) set(kBuiltAt, TimestampTzGetDatum(glance.built_at));
  if (glance.as_of != 0) set(kAsOf, TimestampTzGetDatum(glance.as_of));
  if (glance.is_ready) {
    set(kThin, BoolGetDatum(glance.is_thin));
    set(kSampleRows, Int64GetDatum(glance.stats.sample_rows));
    set(kJoinSize, Float8GetDatum(glance.stats.sample_rows / glance.stats.threshold));
    set(kIndexedRows, Int64GetDatum(static_cast<int64>(glance.stats.indexed_rows)));
  }
  set(kPendingRows, Int64GetDatum(glance.pending_rows));
  set(kMemoryBytes, Int64GetDatum(static_cast<int64>(glance.bytes)));
  set(kAnswered, Int64GetDatum(glance.answered));
  set(kFellBack, Int64GetDatum(glance.fell_back));
  result.add_row();
}

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_status) {
  using namespace rsjoin;
  ResultSet result(fcinfo);
  AcceptInvalidationMessages();
  sweep_databases();
  if (RecoveryInProgress()) sweep_samples();
  for (const Oid view : each<Oid>(all_samples())) {
    SampleCall call{};
    if (read_sample_call(view, &call) && may_see(view)) describe(view, call.sample_size, result);
  }
  return 0;
}

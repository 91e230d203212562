// The view rsjoin_samples.
#include "pg/read/status.h"

#include "pg/definition/definition.h"
#include "pg/shared/queue.h"
#include "pg/shared/sweep.h"
#include "pg/support/guard.h"
#include "pg/support/result.h"

extern "C" {
#include "catalog/pg_rewrite.h"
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
  kFields
};

// Printing a query locks its tables. Null if one is not to be had.
char* query_text(Oid view) {
  char* text = nullptr;
  attempt(
      [&] {
        wait_only_briefly();
        if (Query* query = stored_query(view)) text = pg_get_querydef(query, true);
        CHECK_FOR_INTERRUPTS();  // the timeout may have come with the lock
      },
      Outcome::kRollBack);
  return text != nullptr ? text + strspn(text, " ") : nullptr;
}

void describe(Oid view, int sample_size, ResultSet& result) {
  const auto set = [&](Field field, Datum value) {
    result.values[field] = value;
    result.nulls[field] = false;
  };
  const Definition* definition = nullptr;
  const ErrorData* broken = attempt([&] { check_complete(*(definition = &definition_of(view))); });
  const Glance glance = glance_at(view, broken == nullptr ? definition->fingerprint : 0);
  const Status& status = glance.status;
  State state = broken != nullptr ? State::kFailed : status.state;
  // A build that nobody works on waits for the next read.
  if (state == State::kBuilding && lock_apply(view, false)) {
    if (glance_at(view, 0).status.state == State::kBuilding) state = State::kUnbuilt;
    unlock_apply(view);
  }
  constexpr std::array<const char*, 4> kStates = {"unbuilt", "building", "ready", "failed"};

  std::fill_n(result.nulls, static_cast<int>(kFields), true);
  set(kName, ObjectIdGetDatum(view));
  if (const char* text = query_text(view)) set(kQuery, CStringGetTextDatum(text));
  set(kSampleSize, Int32GetDatum(sample_size));
  set(kState, CStringGetTextDatum(broken == nullptr && definition->paused
                                      ? "paused"
                                      : kStates[static_cast<int>(state)]));
  if (state == State::kFailed)
    set(kError,
        CStringGetTextDatum(broken != nullptr ? broken->message : status.failure.message.data()));
  // The scan is about half of a build.
  set(kBuildProgress,
      Float8GetDatum(state == State::kReady      ? 1
                     : state == State::kBuilding ? std::min(status.progress, 1.0) / 2
                                                 : 0));
  set(kBuilds, Int64GetDatum(status.builds));
  if (status.builds != 0) set(kBuiltAt, TimestampTzGetDatum(status.built_at));
  if (state == State::kReady) {
    set(kSampleRows, Int64GetDatum(status.stats.sample_rows));
    set(kJoinSize, Float8GetDatum(status.stats.sample_rows / status.stats.threshold));
    set(kIndexedRows, Int64GetDatum(static_cast<int64>(status.stats.indexed_rows)));
  }
  set(kPendingRows, Int64GetDatum(glance.pending_rows));
  set(kMemoryBytes, Int64GetDatum(static_cast<int64>(glance.bytes)));
  result.add_row();
}

}  // namespace

Glance glance_at(Oid view, uint64 fingerprint) {
  Glance glance{};
  if (RecoveryInProgress() || !attach_registry(false)) return glance;
  with_registry([&] {
    const Entry* entry = find_entry(view);
    if (entry == nullptr) return;
    glance = {entry->status, entry->queued_rows, entry->arena.bytes + entry->queued_bytes};
    if (entry->status.state == State::kReady &&
        (entry->status.fingerprint != fingerprint || entry->status.doubts != doubt_count(*entry)))
      glance.status.state = State::kUnbuilt;
  });
  return glance;
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_status) {
  using namespace rsjoin;
  ResultSet result(fcinfo);
  AcceptInvalidationMessages();
  if (!RecoveryInProgress() && attach_registry(false)) sweep_databases();
  List* views = NIL;
  scan_catalog(RewriteRelationId, InvalidOid, 0, InvalidOid,
               [&](HeapTuple row, Relation /*catalog*/) {
                 const auto* rule = form_of<FormData_pg_rewrite>(row);
                 if (strcmp(NameStr(rule->rulename), kQueryRule) == 0)
                   views = lappend_oid(views, rule->ev_class);
               });
  list_sort(views, list_oid_cmp);
  for (const Oid view : each<Oid>(views)) {
    SampleCall call{};
    bool is_gone = false;
    if (read_sample_call(view, &call) &&
        pg_class_aclcheck_ext(view, GetUserId(), ACL_SELECT, &is_gone) == ACLCHECK_OK)
      describe(view, call.sample_size, result);
  }
  return 0;
}

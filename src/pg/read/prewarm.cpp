#include "pg/read/prewarm.h"

#include "pg/capture/own_writes.h"
#include "pg/lifecycle/build_outliers.h"
#include "pg/lifecycle/private_sample.h"
#include "pg/read/privileges.h"
#include "pg/settings.h"
#include "pg/standby/shared_image.h"
#include "pg/support/active_snapshot.h"
#include "pg/support/locks.h"
#include "pg/support/sandbox.h"

namespace rsjoin {
namespace {

// Why this transaction cannot wait for the shared sample; null if it can.
const char* obstacle_to_sharing(const Definition& definition, Rows rows = Rows::kAll) {
  if (definition.paused) return "One of its triggers is disabled.";
  if (shares_rebuilds(definition, rows))
    return max_staleness_ms == 0 ? "It is shared only under rsjoin.max_staleness." : nullptr;
  if (!must_read_privately(definition)) return nullptr;
  if (definition.own_ddl)
    return "This transaction has created or changed it, or one of its tables. Commit first.";
  if (own_writes && has_own_writes(definition) &&
      !holds_any(definition.relations, AccessExclusiveLock))
    return "This transaction has written to one of its tables. Commit first, or turn "
           "rsjoin.own_writes off.";
  return "This transaction has locked one of its tables exclusively, or the server needs a "
         "restart.";
}

// An image goes without outliers and entities while the table of a partner is locked.
void await_tables(const Definition& definition) {
  for (const Oid relation : each<Oid>(definition.relations)) {
    LockRelationOid(relation, AccessShareLock);
    UnlockRelationOid(relation, AccessShareLock);
  }
}

// Returns what stands in the way, or null with the reader open on the state that has all. It
// changes a setting, which the caller has to restore.
const char* share(SampleReader& reader, Oid view, bool wants_outliers, Rows rows = Rows::kAll) {
  constexpr int kMostScans = 3;
  for (int scans = 0;; scans++) {
    reader.open(view, true, rows);
    const bool is_shared = reader.is_shared();
    const Definition& definition = reader.definition();
    const uint32 wanted = wants_outliers                 ? definition.summable_sources
                          : definition.entity_count != 0 ? definition.root_source()
                                                         : 0;
    const bool is_missing = (wanted & ~reader.stored_outliers().sources_under(definition)) != 0;
    const bool is_done = wanted == 0 || reader.stats().threshold == 1 ||
                         (!is_missing && (scans > 0 || !can_lower_cuts(view)));
    if (is_shared && is_done) return nullptr;
    reader.release();
    if (!is_shared)
      return "Its image does not fit under rsjoin.max_memory, or its builds are being cut short.";
    if (scans == kMostScans)
      return "Its outliers or entities do not fit under rsjoin.max_memory, or their scans are "
             "being cut short.";
    if (scans > 0) await_tables(definition);
    const bool is_rebuilt = shares_rebuilds(definition, rows);
    if (const char* error =
            await_outliers(definition, wanted, is_rebuilt ? await_rebuild : nullptr))
      return psprintf("Its outliers or entities could not be found: %s.", error);
    if (!is_rebuilt) set_for_now("rsjoin.max_staleness", "0");
  }
}

void prewarm(const Definition& definition) {
  // It is the committed state that others will read, and not an old one. But a standby's sample, or
  // a merged one, is shared only among readers that allow some staleness.
  set_for_now("rsjoin.own_writes", "off");
  const bool is_rebuilt = shares_rebuilds(definition, Rows::kAll);
  if (!is_rebuilt || max_staleness_ms == 0)
    set_for_now("rsjoin.max_staleness", is_rebuilt ? "1min" : "0");
  const char* obstacle = obstacle_to_sharing(definition);
  SampleReader reader{};
  if (obstacle == nullptr) obstacle = share(reader, definition.view, uses_outliers);
  reader.release();
  if (obstacle != nullptr)
    ereport(WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("could not prewarm sample \"%s\"", name_of(definition.view)),
            errdetail("%s", obstacle));
}

}  // namespace

void with_current_state(const Definition& definition, Rows rows, bool wants_outliers,
                        void (*body)(SampleReader&, void*), void* argument) {
  const int settings_level = NewGUCNestLevel();
  set_for_now("rsjoin.max_staleness", "0");
  SampleReader reader{};
  with_active_snapshot([&] {
    if (!wants_outliers || obstacle_to_sharing(definition, rows) != nullptr ||
        share(reader, definition.view, true, rows) != nullptr)
      reader.open(definition.view, true, rows);
  });
  AtEOXact_GUC(false, settings_level);
  const pg_on_exit_callback let_go = [](int /*code*/, Datum held) {
    LWLockReleaseAll();
    reinterpret_cast<SampleReader*>(DatumGetPointer(held))->release();
  };
  PG_ENSURE_ERROR_CLEANUP(let_go, PointerGetDatum(&reader));
  with_active_snapshot([&] { body(reader, argument); });
  PG_END_ENSURE_ERROR_CLEANUP(let_go, PointerGetDatum(&reader));
  reader.release();
}

const char* open_with_entities(SampleReader& reader, const Definition& definition) {
  const char* obstacle = obstacle_to_sharing(definition);
  const int settings_level = NewGUCNestLevel();
  if (obstacle == nullptr) obstacle = share(reader, definition.view, false);
  AtEOXact_GUC(false, settings_level);
  return obstacle;
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_prewarm) {
  using namespace rsjoin;
  const Oid view = PG_GETARG_OID(0);
  check_caller(view, ReadKind::kSize, fcinfo);
  const Definition& definition = open_definition(view);
  check_readers_access(definition, true);
  const int settings_level = NewGUCNestLevel();
  prewarm(definition);
  AtEOXact_GUC(false, settings_level);
  PG_RETURN_VOID();
}

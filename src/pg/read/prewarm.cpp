#include "pg/read/prewarm.h"

#include "pg/lifecycle/build_outliers.h"
#include "pg/lifecycle/private_sample.h"
#include "pg/read/privileges.h"
#include "pg/read/sample_reader.h"
#include "pg/settings.h"
#include "pg/support/sandbox.h"

namespace rsjoin {
namespace {

// Why this transaction cannot wait for the shared sample; null if it can.
const char* obstacle_to_sharing(const Definition& definition) {
  if (definition.paused) return "One of its triggers is disabled.";
  if (RecoveryInProgress() || !must_read_privately(definition)) return nullptr;
  return definition.own_ddl
             ? "This transaction has created or changed it, or one of its tables. Commit first."
             : "This transaction has locked one of its tables exclusively, or the "
               "server needs a restart.";
}

// Returns what stands in the way, or null.
const char* share(Oid view, bool wants_outliers) {
  constexpr int kMostScans = 3;
  for (int scans = 0;; scans++) {
    SampleReader reader;
    reader.open(view, true);
    const bool is_shared = reader.is_shared();
    const Definition& definition = reader.definition();
    const ImageOutliers outliers = reader.stored_outliers();
    const bool is_done = (!wants_outliers && definition.entity_count == 0) ||
                         reader.stats().threshold == 1 ||
                         (outliers.sources_under(definition) == definition.summable_sources &&
                          (scans > 0 || !can_lower_cuts(view)));
    reader.release();
    if (!is_shared)
      return "Its image does not fit under rsjoin.max_memory, or its builds are being cut short.";
    if (is_done) return nullptr;
    if (scans == kMostScans)
      return "Its outliers or entities do not fit under rsjoin.max_memory, or their scans are "
             "being cut short.";
    if (const char* error = await_outliers(definition))
      return psprintf("Its outliers or entities could not be found: %s.", error);
  }
}

void prewarm(const Definition& definition) {
  // It is the committed state that others will read, and not an old one. A standby shares a sample
  // only among readers that allow some staleness.
  set_for_now("rsjoin.own_writes", "off");
  if (!RecoveryInProgress() || max_staleness_ms == 0)
    set_for_now("rsjoin.max_staleness", RecoveryInProgress() ? "1min" : "0");
  const char* obstacle = obstacle_to_sharing(definition);
  if (obstacle == nullptr) obstacle = share(definition.view, uses_outliers);
  if (obstacle != nullptr)
    ereport(WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("could not prewarm sample \"%s\"", name_of(definition.view)),
            errdetail("%s", obstacle));
}

}  // namespace

const char* share_entities(const Definition& definition) {
  const char* obstacle = obstacle_to_sharing(definition);
  if (obstacle != nullptr || (RecoveryInProgress() && max_staleness_ms == 0)) return obstacle;
  return share(definition.view, false);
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

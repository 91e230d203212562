// What happens when a process loads the library, which is on first use.
#include "pg/approx/approx.h"
#include "pg/capture/change_buffer.h"
#include "pg/capture/when_clause.h"
#include "pg/ddl/event_triggers.h"
#include "pg/lifecycle/private_sample.h"
#include "pg/log/statement_log.h"
#include "pg/read/pinned_sample.h"
#include "pg/scan/custom_scan.h"
#include "pg/settings.h"
#include "pg/state/enqueue.h"
#include "pg/state/image_cache.h"

extern "C" {
PG_MODULE_MAGIC;
PGDLLEXPORT void _PG_init(void);  // NOLINT(bugprone-reserved-identifier)
}

namespace rsjoin {

int max_memory_kb = 2 * 1024 * 1024;
bool own_writes = true;
int thin_above = 1000000;
int max_staleness_ms = 0;
double max_error = 0;
int error_scale = kByValue;
bool uses_outliers = true;
bool rounds_estimates = false;
int slow_statement_ms = 10;

namespace {

int fail_allocation = 0;

constexpr std::array<config_enum_entry, 3> kErrorScales = {
    {{"value", kByValue, false}, {"column", kByColumn, false}, {nullptr, 0, false}}};

void on_transaction(XactEvent event, void* /*unused*/) {
  switch (event) {
    case XACT_EVENT_PRE_COMMIT:
    case XACT_EVENT_PRE_PREPARE:
      release_pins();
      flush_buffers();
      clean_up_after_drop();
      break;
    case XACT_EVENT_COMMIT:
    case XACT_EVENT_PREPARE:
    case XACT_EVENT_ABORT:
    case XACT_EVENT_PARALLEL_COMMIT:
    case XACT_EVENT_PARALLEL_ABORT:
      // Another extension may have written in its own pre-commit callback, after ours.
      if (forget_buffers() && event != XACT_EVENT_ABORT) invalidate_for_late_writes();
      release_pins();
      release_private_samples();
      release_old_definitions();
      unmap_freed_memory();
      break;
    case XACT_EVENT_PARALLEL_PRE_COMMIT: break;
  }
}

void on_subtransaction(SubXactEvent event, SubTransactionId id, SubTransactionId parent,
                       void* /*unused*/) {
  if (event == SUBXACT_EVENT_ABORT_SUB) roll_back_buffers(id);
  if (event == SUBXACT_EVENT_COMMIT_SUB) promote_buffers(id, parent);
}

}  // namespace

bool allocation_must_fail() { return fail_allocation > 0 && --fail_allocation == 0; }

}  // namespace rsjoin

void _PG_init(void) {  // NOLINT(bugprone-reserved-identifier)
  using namespace rsjoin;
  DefineCustomIntVariable("rsjoin.max_memory",
                          "Caps the shared memory of all samples together, and each private read.",
                          nullptr, &max_memory_kb, max_memory_kb, 64, MAX_KILOBYTES, PGC_SIGHUP,
                          GUC_UNIT_KB, nullptr, nullptr, nullptr);
  DefineCustomBoolVariable(
      "rsjoin.own_writes",
      "Lets a transaction see its own writes in a sample, at the cost of a scan.", nullptr,
      &own_writes, true, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  DefineCustomIntVariable("rsjoin.thin_above",
                          "A key join gets a thin index if one of its tables has more rows.",
                          "-1 means never.", &thin_above, thin_above, -1, INT_MAX, PGC_SIGHUP, 0,
                          nullptr, nullptr, nullptr);
  DefineCustomIntVariable("rsjoin.max_staleness",
                          "How old a state of a sample a read takes in place of waiting.", nullptr,
                          &max_staleness_ms, 0, 0, INT_MAX, PGC_USERSET, GUC_UNIT_MS, nullptr,
                          nullptr, nullptr);
  DefineCustomRealVariable("rsjoin.max_error",
                           "Lets samples answer ordinary queries, within this relative error.",
                           "0 turns that off.", &max_error, 0, 0, 1, PGC_USERSET, 0,
                           check_max_error, assign_max_error, nullptr);
  DefineCustomEnumVariable("rsjoin.error_scale", "What rsjoin.max_error is a share of.",
                           "Each value itself, or the largest in its column.", &error_scale,
                           kByValue, kErrorScales.data(), PGC_USERSET, 0, nullptr, nullptr,
                           nullptr);
  DefineCustomBoolVariable("rsjoin.outliers",
                           "Bounds an estimated sum by the largest values in its table.",
                           "Off, a sum needs no scan, and one huge value can be missed.",
                           &uses_outliers, true, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  DefineCustomBoolVariable(
      "rsjoin.round_estimates", "Keeps only those digits of an estimate that its error supports.",
      nullptr, &rounds_estimates, false, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  DefineCustomIntVariable("rsjoin.slow_statement",
                          "An exact statement that takes this long goes into rsjoin_statements.",
                          nullptr, &slow_statement_ms, slow_statement_ms, 0, INT_MAX, PGC_USERSET,
                          GUC_UNIT_MS, nullptr, nullptr, nullptr);
  DefineCustomIntVariable("rsjoin.fail_allocation",
                          "For tests: fails rsjoin's n-th allocation from now.", nullptr,
                          &fail_allocation, 0, 0, INT_MAX, PGC_SUSET,
                          GUC_NO_SHOW_ALL | GUC_NOT_IN_SAMPLE, nullptr, nullptr, nullptr);
  MarkGUCPrefixReserved("rsjoin");
  change_sink = &kQueueSink;
  evict_unread_images = [] { evict_images(Evict::kAll); };
  RegisterXactCallback(on_transaction, nullptr);
  RegisterSubXactCallback(on_subtransaction, nullptr);
  register_definition_callbacks();
  register_when_clause_callbacks();
  register_private_sample_callbacks();
  install_executor_end_hook();
  install_scan();
  install_approx_hooks();
}

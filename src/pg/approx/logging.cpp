#include "pg/approx/logging.h"

#include "pg/approx/estimate_node.h"
#include "pg/approx/usability.h"

extern "C" {
#include "mb/pg_wchar.h"
}

namespace rsjoin {
namespace {

// A plan without an estimate has no place for a reason, so the last one that was planned is kept
// here. A cached plan goes on with the reason that the log has.
uint32 planned_text = 0;
std::array<char, 256> planned_reason;

uint32 hash_of(const char* text) {
  return text != nullptr ? hash_bytes(reinterpret_cast<const unsigned char*>(text),
                                      static_cast<int>(strlen(text)))
                         : 0;
}

bool aggregates(PlanState* node, void* /*unused*/) {
  return IsA(node, AggState) || IsA(node, GroupState) ||
         planstate_tree_walker(node, compat::tree_callback(aggregates), nullptr);
}

}  // namespace

void note_planned(const char* text, const char* reason) {
  constexpr int kMsBetweenTries = 60000;
  static TimestampTz next_try = 0;
  planned_text = reason != nullptr ? hash_of(text) : 0;
  if (reason != nullptr) {
    const int length =
        pg_mbcliplen(reason, static_cast<int>(strlen(reason)), planned_reason.size() - 1);
    *std::copy_n(reason, length, planned_reason.data()) = '\0';
  }
  if (is_log_attached() || GetCurrentStatementStartTimestamp() < next_try) return;
  next_try = TimestampTzPlusMilliseconds(GetCurrentStatementStartTimestamp(), kMsBetweenTries);
  if (const Refusal refusal = try_aside([] { return attach_statement_log(), Refusal{}; }))
    ereport(LOG, errmsg("rsjoin cannot log statements: %s", refusal.message));
}

// EXPLAIN ANALYZE sends its rows nowhere.
void note_run(const QueryDesc& statement, const StatementReport* report, double seconds) {
  const bool is_estimated = report != nullptr && report->is_estimated();
  if (!is_estimated && 1000 * seconds < slow_statement_ms) return;
  if (statement.dest->mydest == DestNone || !goes_to_client(statement) ||
      (report == nullptr && !aggregates(statement.planstate, nullptr)))
    return;
  Outcome outcome = report != nullptr ? report->outcome() : Outcome{};
  if (report == nullptr && planned_text == hash_of(statement.sourceText))
    outcome.reason = planned_reason.data();
  outcome.seconds = seconds;
  log_statement(statement, outcome);
}

}  // namespace rsjoin

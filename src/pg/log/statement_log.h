// The slow aggregate statements that ran under rsjoin.max_error, for rsjoin_statements and the
// advice. They share one segment of a fixed size, from which those that ran longest ago are
// dropped.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

extern int slow_statement_ms;

// What a statement means, and whether it can be estimated, depends on these.
constexpr std::array<const char*, 8> kLoggedSettings = {
    "search_path",      "standard_conforming_strings", "TimeZone", "DateStyle", "IntervalStyle",
    "rsjoin.max_error", "rsjoin.error_scale",          "work_mem"};

struct Outcome {
  enum Kind : uint8 { kExact, kInPart, kEstimated } kind;
  Oid sample;          // that was tried, if any
  double error;        // unless it is exact
  const char* reason;  // why it is not all estimated; null if that is not known
  double seconds;
};

// Makes log_statement work in this process. Raises if there is no room.
void attach_statement_log();
bool is_log_attached();
// Raises only if this process is out of memory.
void log_statement(const QueryDesc& statement, const Outcome& outcome);

// The sums for those statements of a role that differ only in constants.
struct StatementTotals {
  Oid database, session_user, role;
  uint64 shape;
  int64 estimated, exact;
  int64 timed;                            // the runs that were not all estimated
  double exact_seconds, slowest_seconds;  // of those
  // Of the latest run.
  TimestampTz run_at;
  Outcome::Kind kind;
  Oid sample;
  double error;

  // Whether pg_stat_activity would show the current user their text.
  bool is_visible() const;
};

// All that it takes to run a statement again.
struct StatementText {
  const char* text;  // null if it was too long to keep
  std::array<const char*, kLoggedSettings.size()> settings;
  ParamListInfo parameters;
};

struct LoggedStatement : StatementTotals {
  const char *query, *reason;  // of the latest run; the reason may be empty
  // Of those that were not all estimated, if there was one, since their settings last changed.
  StatementText slowest;
};
// Those of this database, the latest last.
List* logged_statements();
// Drops those of this database whose users' privileges the current user has.
void reset_statement_log();

}  // namespace rsjoin

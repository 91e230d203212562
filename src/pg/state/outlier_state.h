// What all processes know of a sample's outliers: who wants them, and how far they have come. It is
// guarded by the area lock.
#pragma once

#include "pg/state/sample_state.h"

namespace rsjoin {

// The totals over all of a sample's entity columns.
struct EntitySummary {
  uint64 rows, left_out, bytes;
  bool wants_scan;
};

struct OutlierState {
  // The sources that statements have lately summed columns of.
  uint32 wanted;
  TimestampTz wanted_at;
  bool wants_lower_cuts;     // a statement's error was too large, and a new scan would help
  TimestampTz requested_at;  // when a builder was last started for them

  bool has_scanner;  // a process is scanning, or about to
  double progress;

  FixedText error;       // why they were last lost; empty since a scan has succeeded
  TimestampTz retry_at;  // no statement starts a scan before then

  // As of the last catch_up, or on a standby of the last image.
  uint32 ready;  // sources
  uint64 rows, bytes;
  bool can_lower_cuts;  // a new scan of the root would give much lower cuts, or more entities
  EntitySummary entities;

  void want(uint32 sources, TimestampTz now) {
    wanted = (is_wanted(now) ? wanted : 0) | sources;
    wanted_at = now;
  }
  // The sources that a builder should see to.
  uint32 due(TimestampTz now) const { return is_wanted(now) && now >= retry_at ? wanted : 0; }

  // Dashboards that keep asking must not keep the server scanning. So scans that fail get a tenth
  // of the time at most.
  void fail(const char* message, TimestampTz began, TimestampTz now) {
    error.assign(message);
    retry_at = now + std::max<TimestampTz>(9 * (now - began), USECS_PER_SEC);
  }

 private:
  bool is_wanted(TimestampTz now) const {
    constexpr int kPauseMs = 10 * 60 * 1000;  // of a dashboard that is still in use
    return !TimestampDifferenceExceeds(wanted_at, now, kPauseMs);
  }
};

}  // namespace rsjoin

// Calls into the core, with its failures turned into PostgreSQL errors.
#pragma once

#include "pg/memory/arena.h"

namespace rsjoin {

// This process's handle on a sampler. `sampler` points to `allocator`, so a handle must not be
// moved.
struct SamplerHandle {
  Allocator allocator;
  rs_sampler sampler;
  bool* in_core;  // set during a call, and left set by one that fails
  bool is_thin;
  int64* table_rows;  // for each table, counted under a full index so that it can become thin

  bool is_under_table_locks;  // the tables are read under TableLocks, by a build or a draw
  Oid blocked_on;             // the relation that RelationOpener found busy or changed
  const char* why_not_thin;   // for the error about memory

  // Runs one call of the core, and raises if that fails. Interrupts wait until it has returned.
  template <class Call>
  rs_status run(Call call) {
    HOLD_INTERRUPTS();
    *in_core = true;
    const rs_status status = call();
    *in_core = status > RS_PROPOSAL;
    RESUME_INTERRUPTS();
    if (status > RS_PROPOSAL) raise(status);
    return status;
  }
  [[noreturn]] void raise(rs_status status) const;

  rs_stats stats() {
    rs_stats stats;
    run([&] { return rs_get_stats(sampler, &stats); });
    return stats;
  }
};

}  // namespace rsjoin

// One state of a sample for a whole statement, however many times the statement asks.
#pragma once

#include "pg/read/source.h"

namespace rsjoin {

struct Pin {
  const Definition* definition;
  rs_stats stats;
  Rows rows;  // only if they were asked for

  double weight() const { return 1 / stats.threshold; }
  double join_size() const { return stats.sample_rows / stats.threshold; }
};

enum class Want : uint8 { kSize, kRows };

// Checks the caller's privilege, and returns the current statement's state of the sample. It lasts
// until `owner` is reset or the same `user` asks again. A user is a pointer that starts out null,
// such as fn_extra.
const Pin& pin_sample(Oid view, Want want, void** user, MemoryContext owner);

inline const Pin& pin_sample(Oid view, Want want, FunctionCallInfo call) {
  return pin_sample(view, want, &call->flinfo->fn_extra, call->flinfo->fn_mcxt);
}

// At the end of a transaction.
void release_pins();

}  // namespace rsjoin

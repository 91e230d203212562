#pragma once

#include "pg/shared/registry.h"

namespace rsjoin {

// A look at a sample that neither waits nor builds. A state that a read would throw away shows as
// unbuilt.
struct Glance {
  Status status;
  int64 pending_rows;
  size_t bytes;
};
Glance glance_at(Oid view, uint64 fingerprint);

}  // namespace rsjoin

// Reads the tables of some sources, for their outliers, ranges and entities.
#pragma once

#include "pg/engine/sampler_handle.h"
#include "pg/image/outlier_index.h"

namespace rsjoin {

struct OutlierScan {
  const struct Definition* definition;
  uint32 sources;
  Snapshot snapshot;
  const rs_column_bounds* cuts;  // the root's lowest cuts; may be null
  uint64 salt;                   // as in OutlierIndex
  // Whether it gives up, with an error, once another process waits for the table that it is
  // reading. Whoever comes after that process would otherwise wait for the scan too.
  bool yields;
  // Gets the share that is done, every few milliseconds. It may raise.
  void (*report)(Oid view, double progress);

  // Adds the sources to an index in private memory, which has none of them yet. It locks one table
  // at a time, and only if that is free. It enters the sandbox itself.
  void run(SamplerHandle& core, OutlierIndex& index) const;
};

}  // namespace rsjoin

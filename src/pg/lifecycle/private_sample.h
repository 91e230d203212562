// Private reads: the same core in this process's memory, built from a scan.
#pragma once

#include "pg/engine/engine.h"
#include "pg/image/image_outliers.h"

namespace rsjoin {

// Freed with its last user.
struct PrivateSample {
  MemoryContext context;
  SamplerHandle core;
  bool in_core;
  std::array<int64, RS_MAX_BASERELS> table_rows;
  int users;
  ColumnarRows rows;                              // once they are asked for
  std::array<EntityRows, kMaxEntities> entities;  // only from build_with_entities
  // Only a sample that is built to be shared, or with entities, has these.
  OutlierIndex outliers;
  const char* outlier_error;  // why some are missing, or null
};
// An empty sample. Its memory context is a child of the current one, so that an error frees it,
// until the caller gives it another parent.
PrivateSample* make_private_sample();
ColumnarRows rows_of(PrivateSample& sample, const Definition& definition);
void release(PrivateSample* sample);

// Whether the shared index cannot serve this transaction.
bool must_read_privately(const Definition& definition);

// Builds a sample for the current statement, and sets `definition` to the one that it was built
// under, which lasts at least as long as the current memory context. On a standby, statements
// share one build while the tables stay as they are.
PrivateSample* build_privately(Oid view, const Definition** definition);
// The same with the entities, which takes a scan of the root. No other statement shares it.
PrivateSample* build_with_entities(Oid view, const Definition** definition);
// The same for a standby's builder, with the outliers of these sources, or of all if the index is
// full.
PrivateSample* build_to_share(Oid view, const Definition** definition, uint32 sources);
void forget_standby_build(Oid view);

void register_private_sample_callbacks();
// At the end of a transaction.
void release_private_samples();

}  // namespace rsjoin

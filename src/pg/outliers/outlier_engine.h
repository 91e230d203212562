// Feeds a sample's outliers, ranges and entities: with the changes that its own engine stages, with
// the rows of a scan, and with partners.
#pragma once

#include "pg/engine/engine.h"
#include "pg/image/outlier_index.h"
#include "pg/state/outlier_state.h"
#include "pg/support/array.h"

namespace rsjoin {

// Where the definition runs code, use it in the owner's sandbox. A failure of the core leaves the
// OutlierIndex empty, and then all calls do nothing.
class OutlierEngine final : public ChangeObserver {
 public:
  // Allocates in the current memory context. Of `core` it uses the allocator, and `blocked_on`.
  OutlierEngine(const Definition& definition, SamplerHandle& core, OutlierIndex& index);

  // From now on, the changes of these sources are staged, and their rows have yet to be.
  void track(uint32 sources);

  // Runs the engine's load. That of a full index reads every row, so it brings all sources too.
  void load_with(Engine& engine, double* progress);

  void begin_changes() override;
  void add_change(const RowChange& change) override;
  void submit_changes() override;
  // These take the place of add_change for one row of a source. add_values gets the row's values
  // already measured, and its `row` may have no data if the row is no outlier.
  void add_values(int source, const double* values, rs_value row, bool is_removed);
  void add_row(int source, rs_value row, bool is_removed);

  // Whether `join` has work to do. A sample that holds its whole join needs no outliers.
  bool needs_join();
  // Finds the partners of outliers, until `deadline`. The snapshot must see just the changes that
  // have been staged. It enters the sandbox itself. It returns its error, or null, and raises only
  // a cancel.
  ErrorData* join(Snapshot snapshot, TimestampTz deadline);

 private:
  struct ChangedKey {
    uint32 baserel;
    uint64 key;
  };

  template <class Call>
  rs_status run(Call call) {
    return index_.run(core_.allocator, call);
  }
  class RowJoiner& joiner();
  void create_index();
  void add_entities(rs_value row, bool is_removed);
  void add_touches(const RowChange& change);

  const Definition& definition_;
  SamplerHandle& core_;
  OutlierIndex& index_;
  MemoryContext context_, scratch_;
  RowJoiner* joiner_ = nullptr;  // for the filter and the keys; it opens no table
  bool has_rows_ = false;        // of the root, before the changes in hand
  double* measured_;             // room for one row's values
  Array<rs_measured_row> rows_;
  Array<double> values_;
  std::array<Array<rs_entity_row>, kMaxEntities> entity_rows_;
  Array<ChangedKey> touches_;
};

EntitySummary summarize_entities(const Definition& definition, OutlierIndex& index,
                                 rs_allocator& allocator);

// Why the core has destroyed an OutlierIndex, for the user.
const char* describe_failure(rs_status failure);

}  // namespace rsjoin

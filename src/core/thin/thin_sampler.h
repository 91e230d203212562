// Implements rsjoin_thin.h, which documents the public methods.
//
// Each root row has a uniform tag, which is known only if it is below the ceiling. Those rows are
// kept. Settled, the low ones among them are joined: all up to the k + 1st that has a join row,
// which is the boundary, as in the reservoir. The rest are spares, which move down when the sample
// loses a row.
//
// When the spares run out, the ceiling rises from c to c'. Every row that is not kept has its tag
// in (c, 1), so a walk stops at each slot with the chance (c' - c) / (1 - c).
//
// Lowering the ceiling forgets tags, and a later walk draws them again. That is fair only if the
// choice to forget them did not depend on them. So the new ceiling is a function of the boundary's
// tag alone, rounded up to a fixed grid so that it is not itself a row's tag.
#pragma once

#include "core/base/random.h"
#include "core/thin/joined_rows.h"
#include "core/thin/roots.h"

namespace rsjoin {

class ThinSampler {
 public:
  ThinSampler(uint32_t baserel_count, uint32_t root, uint32_t sample_size, uint64_t seed);

  void stage(const rs_root_change* changes, size_t count);
  void touch(uint32_t baserel, uint64_t key);
  void resize(uint32_t sample_size);
  rs_status work(rs_task& task);
  void walk(uint64_t slots);
  void found(const rs_row_version& place, rs_value row);
  void join(const rs_value* row, uint32_t sought, const uint64_t* keys);
  uint32_t peek(size_t first, rs_value* rows) const {
    return joined_.peek(first, rows, roots_.rows());
  }
  void expect(uint32_t baserel, const uint64_t* keys, uint32_t count) {
    joined_.expect(baserel, keys, count);
  }
  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values) const;
  rs_stats stats() const;
  ChangedPositions& changes() { return joined_.changes; }

 private:
  // A change whose old version is not kept. It may yet be, if its own insert is staged later.
  struct EarlyChange {
    rs_row_version from, to;
    bool has_row;
  };

  void add(const rs_row_version& place, double tag, rs_value row);
  void follow(RowId root, const rs_row_version& to, rs_value row);
  void follow_early(RowId root);
  bool is_walking() const { return next_ceiling_ > ceiling_; }
  void abandon_walk();
  void call_spares();
  bool choose_stops(rs_task& task);
  void settle();

  uint32_t capacity_;
  Random random_;
  uint64_t salt_;
  Roots roots_;
  JoinedRows joined_;  // of the low rows; settled, the boundary is last
  double ceiling_ = 0, threshold_ = 0;
  bool is_settled_ = false;
  uint64_t proposed_ = 0, accepted_ = 0;

  Vec<EarlyChange> early_;
  RowBytes early_rows_{RS_VARIABLE_SIZE};
  HashTable early_by_place_;

  // The walk in progress.
  double next_ceiling_ = 0, expected_threshold_ = 0, mean_gap_ = 0;
  Count slot_ = 0, slots_ = 0;
};

}  // namespace rsjoin

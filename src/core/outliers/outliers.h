// Implements rsjoin_outliers.h, which documents the public methods.
#pragma once

#include <array>

#include "core/outliers/histogram.h"
#include "core/rsjoin_outliers.h"
#include "core/thin/held_rows.h"

namespace rsjoin {

// A root row's tags are the buckets of its values.
class Outliers : public HeldRows<Bucket> {
 public:
  explicit Outliers(const rs_outlier_spec& spec);

  void stage(const rs_measured_row* rows, size_t count);
  void restart(uint32_t source, bool was_complete);
  void raise_cuts(const rs_column_bounds* bounds);
  void merge(const Outliers& scanned);
  void resize(uint32_t sample_size);

  void bounds(uint32_t source, rs_column_bounds* bounds) const;
  bool can_lower_cuts();
  rs_outlier_stats outlier_stats();

 private:
  struct Column {
    Histogram positive, negative;
  };

  const Column* columns_of(uint32_t source) const { return columns_.data() + starts_[source]; }
  bool is_above_cuts(const Bucket* buckets) const;
  Vec<Histogram> root_magnitudes() const;
  Vec<Bucket> best_cuts() const;
  void make_room();
  void apply_cuts();
  // What the cuts are chosen for. The rest of the capacity is room for more.
  int64_t budget() const { return static_cast<int64_t>(capacity_ * 2 / 3); }

  uint32_t root_source_;
  std::array<uint32_t, RS_MAX_BASERELS + 1> starts_{};  // of each source's columns
  Vec<Column> columns_;

  int64_t root_rows_ = 0;
  // What can_lower_cuts last found, and how many more rows may change before it looks again.
  bool can_lower_cuts_ = false;
  int64_t rows_until_look_ = 0;
  Vec<Bucket> cuts_;
  Vec<Bucket> buckets_;  // room for one root row's
};

}  // namespace rsjoin

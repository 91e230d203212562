// The outliers of rsjoin_outliers.h, whose methods these are.
//
// The root rows above the cuts form a multiset with signs: a row is either held, or owed because it
// was removed before it was added. Whether a row is above the cuts depends on its bytes alone, and
// the cuts only rise, so the order of the changes does not matter.
#pragma once

#include <array>

#include "core/outliers/row_multiset.h"
#include "core/rsjoin_outliers.h"
#include "core/thin/joined_rows.h"

namespace rsjoin {

class Outliers {
 public:
  explicit Outliers(const rs_outlier_spec& spec);

  void stage(const rs_measured_row* rows, size_t count);
  void restart(uint32_t source, bool was_complete);
  void raise_cuts(const rs_column_bounds* bounds);
  void merge(const Outliers& scanned);
  void resize(uint32_t sample_size);

  void touch(uint32_t baserel, uint64_t key) { joined_.touch(baserel, key); }
  rs_status work(rs_task& task);
  void join(const rs_value* row, uint32_t sought, const uint64_t* keys) {
    joined_.join(row, sought, keys);
  }

  void read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values) const;
  void bounds(uint32_t source, rs_column_bounds* bounds) const;
  bool can_lower_cuts();
  rs_stats stats() const;
  rs_outlier_stats outlier_stats();
  ChangedPositions& changes() { return joined_.changes; }

 private:
  struct Column {
    Histogram positive, negative;
  };

  const Column* columns_of(uint32_t source) const { return columns_.data() + starts_[source]; }
  bool is_above_cuts(const Bucket* buckets) const;
  void add(rs_value row, const Bucket* buckets);
  void remove(rs_value row, const Bucket* buckets);
  Vec<Histogram> root_magnitudes() const;
  Vec<Bucket> best_cuts() const;
  void make_room();
  void apply_cuts();
  // What the cuts are chosen for. The rest of the capacity is room for more.
  int64_t budget() const { return static_cast<int64_t>(capacity_ * 2 / 3); }

  uint32_t root_source_;
  std::array<uint32_t, RS_MAX_BASERELS + 1> starts_{};  // of each source's columns
  Vec<Column> columns_;
  size_t capacity_ = 0;  // of the rows that are held or owed

  int64_t root_rows_ = 0;
  // What can_lower_cuts last found, and how many more rows may change before it looks again.
  bool can_lower_cuts_ = false;
  int64_t rows_until_look_ = 0;
  Vec<Bucket> cuts_;
  Vec<Bucket> buckets_;  // room for one root row's
  RowMultiset held_, owed_;
  JoinedRows joined_;  // of those that are held
};

}  // namespace rsjoin

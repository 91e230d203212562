// Turns the rows that a core stores into batches.
#pragma once

#include "core/rsjoin_outliers.h"
#include "pg/definition/definition.h"
#include "pg/image/column_batch.h"

namespace rsjoin {

// A value that is stored outside its batch.
struct OutOfLineValue {
  const char* data;
  uint32 size;
  rs_ref copy;  // 0 until a batch that has it is stored
};

// A batch on its way to where it will stay. It lacks the places of its long values.
struct PendingBatch {
  const ColumnBatch* batch;
  List* longs;

  // Copies the batch, once all long values have their copies.
  void copy_to(void* out) const;
};

class BatchWriter {
 public:
  // Allocates in the current memory context, now and later. `is_stable` says that a row stays at
  // its address for as long as this is used. With the root's `cuts`, it marks the outliers.
  BatchWriter(const Definition& definition, bool is_stable, const rs_column_bounds* cuts = nullptr);

  // `row` has a value for each baserel, `stride` values apart.
  void add(const rs_value* row, size_t stride = 1);
  // The same for rows of a sample.
  void add(const rs_sampler& sampler, const uint32* positions, uint32 count);
  uint32 rows() const { return rows_; }
  // Ends the batch. The result lasts until the next row.
  PendingBatch finish();

 private:
  struct Field;
  void add_alias(int alias, const char* row);
  void mark_if_outlier(const char* root);
  void add_value(Field& field, rs_value value);
  uint16 code_of(Field& field, rs_value value);
  OutOfLineValue* find_long(rs_value value);
  uint32 append(const void* bytes, size_t size);
  void append_decimals(const Field& field, BatchColumn& placed);

  const Definition& definition_;
  bool is_stable_;
  MemoryContext context_;
  std::array<int, RS_MAX_BASERELS + 1> starts_;
  Field** fields_;  // null where the select list has no use for one
  uint32 rows_ = 0;
  List* longs_ = NIL;  // of this batch
  HTAB* seen_ = nullptr;
  StringInfoData batch_;

  const rs_column_bounds* cuts_;
  double* measured_;  // room for a root row's values
  std::array<uint8, kBatchRows> is_outlier_{};
  MemoryContext scratch_ = nullptr;  // for measuring the rows of one batch
};

// Collects batches in a memory context of this process.
class PrivateBatches {
 public:
  PrivateBatches(uint32 most_rows, MemoryContext context);
  void add(const PendingBatch& pending);
  ColumnarRows rows() const { return {nullptr, batches_, count_}; }

 private:
  MemoryContext context_;
  rs_ref* batches_;
  uint32 count_ = 0;
};

// The rows that a core holds: the sample, and then the boundary row if there is one.
inline uint32 held_rows(const rs_stats& stats) {
  return stats.sample_rows + (stats.threshold < 1 ? 1 : 0);
}
// Writes their positions in a random order that is fixed while their number is. It is independent
// of the sample, so any prefix is a uniform subsample.
void shuffle_positions(const rs_stats& stats, uint32* positions);

// The held rows in that order, in the current memory context.
ColumnarRows write_privately(const Definition& definition, const rs_sampler& sampler);

// Raises unless a call of the core that cannot fail has succeeded.
void check_read(rs_status status);

}  // namespace rsjoin

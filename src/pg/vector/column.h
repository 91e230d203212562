// A stored column of a sample, as a vector.
#pragma once

#include "pg/vector/vector.h"

namespace rsjoin {

class ColumnExpr final : public VectorExpr {
 public:
  explicit ColumnExpr(int field) : field_(field) {}

  int field() const { return field_; }
  Vector evaluate(const Selection& selection, Mask active) override;
  // Starts to bring the column of a later batch into the cache.
  void prefetch(const ColumnBatch& batch) const;

 private:
  Vector load(const Selection& selection);
  Vector load_codes(const Selection& selection, Mask nulls);

  int field_;
  uint64 serial_ = 0;  // of the selection that `loaded_` is for
  Vector loaded_{};
  const ColumnBatch* dictionary_batch_ = nullptr;
  VectorDictionary dictionary_{};
  PerRow<int64> values_;
  PerRow<uint32> codes_;
  PerRow<uint8> nulls_, display_scales_;
};

}  // namespace rsjoin

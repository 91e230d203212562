// Goes through the batches of a sample. For an estimate, the outliers of the whole join come first,
// and those that the sample has are then left out.
#pragma once

#include "pg/image/image_outliers.h"

namespace rsjoin {

class BatchCursor {
 public:
  // Of the sample, it reads the first `count` rows.
  void open(const ColumnarRows& sample, uint32 count, const OutlierRows& outliers) {
    sample_ = sample;
    count_ = count;
    outliers_ = outliers.has_root ? outliers.rows : ColumnarRows{};
    rewind();
  }
  void rewind() { next_ = 0; }

  // A batch that is still to come, or null. At distance 0 it is the one that `next` will give.
  const ColumnBatch* ahead(uint32 distance) const {
    const uint32 number = next_ + distance, first = batches_for(outliers_.count);
    return number < first                         ? &outliers_.batch_of(number * kBatchRows)
           : number - first < batches_for(count_) ? &sample_.batch_of((number - first) * kBatchRows)
                                                  : nullptr;
  }
  // Null at the end. Sets `count` to the number of the batch's rows that are to be read.
  const ColumnBatch* next(uint32* count) {
    const uint32 before = position();
    if ((batch_ = ahead(0)) == nullptr) return nullptr;
    next_++;
    *count = is_at_outliers() ? batch_->rows : position() - before;
    return batch_;
  }

  // Leaves out the rows of the current batch that were already given as outliers, and updates
  // `*count`. `rows` lists the rows to look at; null stands for the first `*count`. The result is
  // `rows` itself if none is left out.
  const uint16* keep_own(const uint16* rows, uint32* count) {
    if (outliers_.count == 0 || batch_->outliers == 0) return rows;
    const auto* is_outlier = batch_->at<uint8>(batch_->outliers);
    uint32 kept = 0;
    for (uint32 i = 0, end = *count; i < end; i++) {
      const uint16 row = kept_[kept] = rows != nullptr ? rows[i] : static_cast<uint16>(i);
      kept += is_outlier[row] ^ 1;
    }
    if (kept == *count) return rows;
    *count = kept;
    return kept_.data();
  }

  // Whether the current batch is one of the outliers'.
  bool is_at_outliers() const { return next_ <= batches_for(outliers_.count); }
  // How many rows of the sample have been given out.
  uint32 position() const {
    return is_at_outliers() ? 0
                            : std::min(count_, (next_ - batches_for(outliers_.count)) * kBatchRows);
  }
  // The sample's rows. The long values of the outliers' batches can be read through them too.
  const ColumnarRows& image() const { return sample_; }

 private:
  ColumnarRows sample_, outliers_;
  uint32 count_, next_;
  const ColumnBatch* batch_;
  std::array<uint16, kBatchRows> kept_;
};

}  // namespace rsjoin

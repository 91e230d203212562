#include "pg/read/sample_reader.h"

#include "pg/lifecycle/nowait_image.h"
#include "pg/lifecycle/private_sample.h"
#include "pg/lifecycle/wait_until_ready.h"
#include "pg/shards/merge.h"
#include "pg/standby/shared_image.h"

namespace rsjoin {

void SampleReader::open(Oid view, bool wants_rows, Rows rows) {
  *this = {};
  definition_ = &open_to_read(view);
  const TimestampTz oldest = oldest_allowed(*definition_);
  const bool merges = definition_->merges(rows);
  if (shares_rebuilds(*definition_, rows) && oldest != kOnlyCurrent)
    image_ = hold_rebuilt(*definition_, oldest, true);
  if (image_ == nullptr && !merges && !must_read_privately(*definition_)) {
    image_ = hold_current(*definition_, wants_rows);
    if (image_ == nullptr) wait_for_image(oldest, wants_rows);
  }
  if (image_ == nullptr)
    private_ = (merges ? merge_privately : build_privately)(view, &definition_);
  stats_ = image_ != nullptr ? image_->stats : private_->core.stats();
}

void SampleReader::open_privately(Oid view) {
  *this = {};
  definition_ = &open_to_read(view);
  private_ = build_with_entities(view, &definition_);
  stats_ = private_->core.stats();
}

// Leaves `image_` null if the shared index cannot serve this reader.
void SampleReader::wait_for_image(TimestampTz oldest, bool wants_rows) {
  Maintainer maintainer;
  const WaitResult result = wait_for_state(maintainer, *definition_, oldest);
  image_ = result.image;
  if (result.outcome != WaitResult::kIndexReady) return;
  definition_ = &maintainer.definition();
  // A view may have been replaced meanwhile, by one that shows this transaction's writes.
  if (must_read_privately(*definition_)) return maintainer.unlock();
  image_ = maintainer.hold_image();
  if (wants_rows) while_holding(image_, [&] { write_rows(maintainer); });
  maintainer.unlock();
}

bool SampleReader::try_open(Oid view, double worth_ms) {
  *this = {};
  definition_ = &open_to_read(view);
  if (shares_rebuilds(*definition_, Rows::kAll)) {
    if (const TimestampTz oldest = oldest_allowed(*definition_); oldest != kOnlyCurrent)
      image_ = hold_rebuilt(*definition_, oldest, false);
  } else if (!must_read_privately(*definition_)) {
    image_ = hold_without_waiting(*definition_, worth_ms);
  }
  if (image_ != nullptr) stats_ = image_->stats;
  return image_ != nullptr;
}

// Without room in shared memory, the rows are written for this statement alone.
void SampleReader::write_rows(Maintainer& maintainer) {
  if (maintainer.write_rows(*image_) == ImageWrite::kNoRoom)
    rows_ = write_privately(*definition_, maintainer.core().sampler);
}

const ColumnarRows& SampleReader::rows() {
  if (rows_.batches != nullptr) return rows_;
  if (private_ != nullptr) return rows_ = rows_of(*private_, *definition_);
  if (!image_->is_written()) {
    Maintainer maintainer;
    maintainer.lock(definition_->view, true);
    if (maintainer.resume_at(*image_, *definition_)) write_rows(maintainer);
    maintainer.unlock();
  }
  if (image_->is_written()) return rows_ = image_->rows();
  if (rows_.batches == nullptr)
    ereport(
        ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
        errmsg(
            "sample \"%s\" changed during this statement, and its earlier state could not be kept",
            name_of(definition_->view)),
        errhint("Run the statement again. If this recurs, raise rsjoin.max_memory."));
  return rows_;
}

bool SampleReader::is_shared() const { return image_ != nullptr && image_->is_written(); }

ImageOutliers SampleReader::stored_outliers() const {
  return is_shared() ? image_->outliers : ImageOutliers{};
}

OutlierRows SampleReader::outliers() const {
  return is_shared() ? image_->outlier_rows(*definition_) : OutlierRows{};
}

EntityRows SampleReader::entity_rows(int entity) const {
  if (private_ != nullptr) return private_->entities[entity];
  if (!is_shared()) return {};
  return image_->outliers.read_entities(*address_of<ImageStore>(image_->store), *definition_,
                                        entity);
}

void SampleReader::release() {
  if (image_ != nullptr) std::exchange(image_, nullptr)->release();
  if (private_ != nullptr) rsjoin::release(std::exchange(private_, nullptr));
}

}  // namespace rsjoin

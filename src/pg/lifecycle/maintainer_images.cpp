// The maintainer's part in a sample's images.
#include "pg/lifecycle/maintainer.h"
#include "pg/state/image_cache.h"
#include "pg/support/subxact.h"

namespace rsjoin {

Image* Maintainer::hold_image() {
  Assert(has_lock() && state().phase == Phase::kReady);
  SampleImages& images = entry_->images;
  Image* image = SampleImages::hold(images.current);
  if (image == nullptr) image = images.make(*definition_, state().stats, state().attempts);
  under_area_lock([&] { image->freshness.renew(*definition_, entry_->batch_at); });
  SampleImages::set(images.current, image);
  return image;
}

// Runs after each complete catch_up, since only the states between two of those may be shown. It
// makes the image that a stale reader may come for, and a worker writes the one that an estimate
// has missed.
void Maintainer::note_current() {
  const TimestampTz now = GetCurrentTimestamp();
  const bool is_worker = MyBackendType == B_BG_WORKER;
  bool needs_image = false;
  bool needs_rows = false;
  under_area_lock([&] {
    entry_->freshness.renew(*definition_, entry_->batch_at);
    if (!is_worker) entry_->read_at = now;
    needs_rows = is_worker && std::exchange(entry_->is_image_wanted, false);
    needs_image = needs_rows || expects_stale_reader(*entry_, now);
  });
  if (!needs_image) return;
  try_in_subxact([&] {
    Image* image = hold_image();
    if (needs_rows) while_holding(image, [&] { write_rows(*image); });
    image->release();
  });
}

bool Maintainer::resume_at(const Image& image, const Definition& definition) {
  bool is_same = false;
  under_area_lock([&] { is_same = entry_->images.current == image.self; });
  definition_ = &definition;
  if (is_same) open_core();
  return is_same;
}

ImageWrite Maintainer::write_rows(Image& image, TimestampTz deadline) {
  Assert(has_lock());
  if (image.is_written()) return ImageWrite::kDone;
  OutlierIndex& outliers = entry_->outlier_index;
  const auto write = [&] {
    return entry_->images.write(image, *definition_, core_.sampler,
                                {*definition_, core_.sampler, outliers}, deadline);
  };
  const ImageWrite result = write();
  if (outliers.sampler == 0 || (result != ImageWrite::kNoRoom && !image.outliers.had_no_room))
    return result;
  // Outliers that no image can have would only keep room from the sample's own.
  outliers.destroy(core_.allocator, RS_NO_MEMORY);
  publish_outliers();
  return result == ImageWrite::kNoRoom ? write() : result;
}

bool Maintainer::has_long_work() const {
  bool is_long = false;
  under_area_lock(
      [&] { is_long = state().phase != Phase::kReady || entry_->queue.bytes > kLargeBatch; });
  return is_long;
}

// The image stays the current one while it is written. So if this process is cancelled, the image's
// holders or the next maintainer can still finish it.
void Maintainer::retire_image(bool is_long) {
  SampleImages& images = entry_->images;
  const TimestampTz now = GetCurrentTimestamp();
  Image* image = nullptr;
  bool needs_rows = false;
  under_area_lock([&] {
    if ((image = SampleImages::at(images.current)) == nullptr) return;
    // Under a stream of large batches, not every one is worth an image of its own.
    const Image* latest = SampleImages::at(images.latest);
    const bool has_recent =
        latest != nullptr && latest->identity == image->identity &&
        !TimestampDifferenceExceeds(latest->freshness.as_of, now, entry_->staleness_ms / 8);
    needs_rows =
        !image->has_rows && !entry_->in_core &&
        (image->holders > 1 || (is_long && !has_recent && expects_stale_reader(*entry_, now)));
    if (needs_rows)
      image->hold();
    else
      images.current = InvalidDsaPointer;
  });
  if (image == nullptr) return;
  // An error in writing the image concerns only its holders, and must not fail the sample.
  const auto write = [&] {
    const Definition& definition = definition_of(entry_->view);
    if (identity_of(definition) != image->identity) return;
    Allocator allocator;
    open_allocator(allocator, entry_->arena);
    const rs_sampler sampler{&allocator, entry_->sampler};
    images.write(*image, definition, sampler, {definition, sampler, entry_->outlier_index});
  };
  if (needs_rows) {
    while_holding(image, [&] { try_in_subxact(write); });
    SampleImages::set(images.current, nullptr);
  }
  image->release();
}

}  // namespace rsjoin

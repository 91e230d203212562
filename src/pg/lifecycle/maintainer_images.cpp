// The maintainer's part in a sample's images.
#include "pg/lifecycle/maintainer.h"
#include "pg/state/image_cache.h"
#include "pg/support/subxact.h"

namespace rsjoin {

Image* Maintainer::hold_image() {
  SampleImages& images = entry_->images;
  Image* image = SampleImages::hold(images.current);
  if (image == nullptr) image = images.make(*definition_, state().stats, state().attempts);
  under_area_lock([&] { image->freshness.renew(*definition_, entry_->batch_at); });
  SampleImages::set(images.current, image);
  return image;
}

// A stale reader needs an image of a state that a whole catch_up has left.
void Maintainer::note_current() {
  const TimestampTz now = GetCurrentTimestamp();
  bool is_wanted = false;
  under_area_lock([&] {
    entry_->freshness.renew(*definition_, entry_->batch_at);
    if (MyBackendType != B_BG_WORKER) entry_->read_at = now;
    is_wanted = expects_stale_reader(*entry_, now);
  });
  if (is_wanted) try_in_subxact([&] { hold_image()->release(); });
}

bool Maintainer::resume_at(const Image& image, const Definition& definition) {
  bool is_same = false;
  under_area_lock([&] { is_same = entry_->images.current == image.self; });
  definition_ = &definition;
  if (is_same) open_core();
  return is_same;
}

bool Maintainer::write_rows(Image& image) {
  return image.is_written() || entry_->images.write(image, *definition_, core_.sampler);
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
    // A stream of large batches does not pay for an image each.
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
  // A failure here is that of the image's holders, not of the sample.
  const auto write = [&] {
    const Definition& definition = definition_of(entry_->view);
    if (identity_of(definition) != image->identity) return;
    Allocator allocator;
    open_allocator(allocator, entry_->arena);
    images.write(*image, definition, {&allocator, entry_->sampler});
  };
  if (needs_rows) {
    while_holding(image, [&] { try_in_subxact(write); });
    SampleImages::set(images.current, nullptr);
  }
  image->release();
}

}  // namespace rsjoin

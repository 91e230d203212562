#include "pg/image/image.h"

namespace rsjoin {

void Image::release() {
  bool is_last = false;
  under_area_lock([&] {
    Assert(holders > 0);
    is_last = --holders == 0;
  });
  if (!is_last) return;
  free_batches(*address_of<ImageStore>(store), table);
  outliers.free(*address_of<ImageStore>(store));
  release_image_store(store);
  dsa_free(area, self);
}

bool Image::is_written() const {
  bool result = false;
  under_area_lock([&] { result = has_rows; });
  return result;
}

Image* SampleImages::make(const Definition& definition, const rs_stats& stats, int64 index) {
  Image* image = nullptr;
  under_area_lock([&] {
    if (!DsaPointerIsValid(store)) store = make_image_store();
    const dsa_pointer place = allocate_shared(sizeof(Image));
    image = address_of<Image>(place);
    *image = {place, store, stats, identity_of(definition), index, 0, 0, {}, 1, false, {}};
    address_of<ImageStore>(store)->holders++;
  });
  return image;
}

void SampleImages::set(dsa_pointer& which, Image* image) {
  Image* before = nullptr;
  under_area_lock([&] {
    before = at(std::exchange(which, image != nullptr ? image->hold()->self : InvalidDsaPointer));
  });
  if (before != nullptr) before->release();
}

Image* SampleImages::hold(const dsa_pointer& which) {
  Image* image = nullptr;
  under_area_lock([&] { image = DsaPointerIsValid(which) ? at(which)->hold() : nullptr; });
  return image;
}

// The new image shares its unchanged batches with the latest one. If the two do not fit side by
// side, the latest is given up and the new one written from scratch.
ImageWrite SampleImages::write(Image& image, const Definition& definition,
                               const rs_sampler& sampler, const OutlierWriter& writer,
                               TimestampTz deadline) {
  ImageStore& blocks = *address_of<ImageStore>(store);
  // An earlier call may have had a definition with another key join.
  if (std::exchange(image.outliers.marks, writer.marks()) != writer.marks()) {
    free_batches(blocks, image.table);
    image.outliers.free(blocks);
  }
  for (;;) {
    Image* const base = hold(latest);
    const bool is_related = base != nullptr && base->index == image.index;
    ImageWrite result = ImageWrite::kNoRoom;
    while_holding(base, [&] {
      result = write_batches(blocks, image.table,
                             is_related && base->outliers.marks == writer.marks() ? base->table : 0,
                             {definition, sampler, writer.cuts()}, deadline);
      if (result == ImageWrite::kDone)
        result =
            writer.write(blocks, image.outliers, is_related ? &base->outliers : nullptr, deadline);
    });
    if (result == ImageWrite::kDone) {
      check_read(rs_forget_changes(sampler));
      under_area_lock([&] { image.has_rows = true; });
    }
    if (result != ImageWrite::kOutOfTime)
      set(latest, result == ImageWrite::kDone ? &image : nullptr);
    if (base != nullptr) base->release();
    if (result != ImageWrite::kNoRoom || base == nullptr) return result;
  }
}

void SampleImages::free() {
  set(current, nullptr);
  set(latest, nullptr);
  if (DsaPointerIsValid(store)) release_image_store(std::exchange(store, InvalidDsaPointer));
}

}  // namespace rsjoin

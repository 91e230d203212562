#include "pg/image/image.h"

namespace rsjoin {

void Image::release() {
  bool is_last = false;
  under_area_lock([&] { is_last = --holders == 0; });
  if (!is_last) return;
  free_batches(*address_of<ImageStore>(store), table);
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
    *image = {place, store, stats, identity_of(definition), index, 0, 0, 1, false, {}};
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

// The latest image is the one from which the sampler counts its changes. If the two do not fit side
// by side, it has to go first.
bool SampleImages::write(Image& image, const Definition& definition, const rs_sampler& sampler) {
  for (;;) {
    Image* const base = hold(latest);
    const rs_ref table = base != nullptr && base->index == image.index ? base->table : 0;
    bool has_room = false;
    while_holding(base, [&] {
      has_room =
          write_batches(*address_of<ImageStore>(store), image.table, table, definition, sampler);
    });
    if (has_room) {
      check_read(rs_forget_changes(sampler));
      under_area_lock([&] { image.has_rows = true; });
    }
    set(latest, has_room ? &image : nullptr);
    if (base != nullptr) base->release();
    if (has_room || base == nullptr) return has_room;
  }
}

void SampleImages::free() {
  set(current, nullptr);
  set(latest, nullptr);
  if (DsaPointerIsValid(store)) release_image_store(std::exchange(store, InvalidDsaPointer));
}

}  // namespace rsjoin

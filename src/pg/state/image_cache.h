// Which image a reader gets without the apply lock, and how long images are kept.
#pragma once

#include "pg/state/registry.h"

namespace rsjoin {

// A batch with more queued bytes is one that rsjoin.max_staleness spares a reader.
constexpr size_t kLargeBatch = size_t{256} << 10;
// In place of a time, for a reader that takes no stale state.
constexpr TimestampTz kOnlyCurrent = DT_NOEND;

inline SampleImages& images_of(SampleEntry& entry, const Definition& definition, Rows rows) {
  return definition.merges(rows) ? entry.merges.images : entry.images;
}

// The earliest time at which a state may last have been current for a read that begins now.
TimestampTz oldest_allowed(const Definition& definition);

// Holds the image of the sample as it is now. Null if a change is pending, or it has none.
Image* hold_current(const Definition& definition, bool needs_rows);
// Holds an image with rows that was current at `oldest` or later. Null if there is none.
Image* hold_recent(const Definition& definition, TimestampTz oldest, Rows rows = Rows::kLocal);

// Whether the index has all that any writer has announced. Needs the area lock.
bool is_up_to_date(const SampleEntry& entry);
// Whether a reader that takes a stale state is likely to come. Needs the area lock.
bool expects_stale_reader(const SampleEntry& entry, TimestampTz now);

// Frees the images that nobody reads just now: all of them, or those that have outlived both their
// index and their readers.
enum class Evict : uint8 { kAll, kUnwanted };
void evict_images(Evict which);

}  // namespace rsjoin

#include "pg/state/image_cache.h"

#include "pg/capture/own_writes.h"
#include "pg/settings.h"

namespace rsjoin {

TimestampTz oldest_allowed(const Definition& definition) {
  if (max_staleness_ms == 0 || definition.paused || has_own_writes(definition)) return kOnlyCurrent;
  attach_registry();
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    SampleEntry& entry = find_or_add_entry(definition.view);
    entry.stale_read_at = now;
    entry.staleness_ms = max_staleness_ms;
  });
  return TimestampTzPlusMilliseconds(now, -int64{max_staleness_ms});
}

bool is_up_to_date(const SampleEntry& entry) {
  Assert(LWLockHeldByMe(&shared_header->lock));
  return entry.state.phase == Phase::kReady && entry.queue.bytes == 0 &&
         entry.queue.invalidation_count() == entry.state.invalidations;
}

bool expects_stale_reader(const SampleEntry& entry, TimestampTz now) {
  Assert(LWLockHeldByMe(&shared_header->lock));
  constexpr int64 kPauseMs = 10 * 60 * 1000;  // of a dashboard that is still in use
  return now < TimestampTzPlusMilliseconds(entry.stale_read_at, kPauseMs + entry.staleness_ms);
}

// A transaction queues its changes or raises its invalidation before it commits, and the definition
// is newer than the statement. So nothing that the statement has to see is missing.
Image* hold_current(const Definition& definition, bool needs_rows) {
  if (!attach_registry(false)) return nullptr;
  const TimestampTz now = GetCurrentTimestamp();
  Image* held = nullptr;
  under_area_lock([&] {
    SampleEntry* entry = find_entry(definition.view);
    Image* image = entry != nullptr ? SampleImages::at(entry->images.current) : nullptr;
    if (image == nullptr || (needs_rows && !image->has_rows) || !is_up_to_date(*entry) ||
        image->freshness.fingerprint != definition.fingerprint ||
        image->identity != identity_of(definition) || !entry->state.fits(definition) ||
        should_become_thin(*entry, definition))
      return;
    entry->read_at = now;
    entry->freshness.renew(definition, now);
    image->freshness.renew(definition, now);
    held = image->hold();
  });
  return held;
}

Image* hold_recent(const Definition& definition, TimestampTz oldest, Rows rows) {
  if (oldest == kOnlyCurrent) return nullptr;
  const uint64 identity = identity_of(definition);
  Image* held = nullptr;
  under_area_lock([&] {
    Image* image =
        SampleImages::at(images_of(find_or_add_entry(definition.view), definition, rows).latest);
    if (image != nullptr && image->identity == identity &&
        image->freshness.current_at(definition) >= oldest)
      held = image->hold();
  });
  return held;
}

void evict_images(Evict which) {
  const TimestampTz now = GetCurrentTimestamp();
  for (;;) {
    Image* image = nullptr;
    under_area_lock([&] {
      for_each_entry([&](SampleEntry& entry) {
        const bool is_merged = DsaPointerIsValid(entry.merges.images.latest);
        SampleImages& images = is_merged ? entry.merges.images : entry.images;
        if (image != nullptr || !DsaPointerIsValid(images.latest) ||
            (which == Evict::kUnwanted &&
             ((entry.state.has_index() && !is_merged) || expects_stale_reader(entry, now))))
          return;
        image = SampleImages::at(std::exchange(images.latest, InvalidDsaPointer));
        if (images.current != image->self) return;
        images.current = InvalidDsaPointer;
        image->holders--;
      });
    });
    if (image == nullptr) return;
    image->release();
  }
}

}  // namespace rsjoin

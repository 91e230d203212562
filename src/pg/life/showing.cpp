#include "pg/life/showing.h"

#include "pg/life/private.h"
#include "pg/settings.h"

namespace rsjoin {

TimestampTz oldest_allowed(const Definition& definition) {
  if (max_staleness_ms == 0 || definition.paused || has_own_writes(definition)) return kOnlyCurrent;
  attach_registry();
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    Entry& entry = find_or_add_entry(definition.view);
    entry.stale_read_at = now;
    entry.staleness_ms = max_staleness_ms;
  });
  return TimestampTzPlusMilliseconds(now, -int64{max_staleness_ms});
}

bool is_up_to_date(const Entry& entry) {
  return entry.life.phase == Phase::kReady && entry.queue.bytes == 0 &&
         entry.queue.doubt_count() == entry.life.doubts;
}

bool expects_stale_reader(const Entry& entry, TimestampTz now) {
  constexpr int64 kPauseMs = 10 * 60 * 1000;  // of a dashboard that is still in use
  return now < TimestampTzPlusMilliseconds(entry.stale_read_at, kPauseMs + entry.staleness_ms);
}

// A transaction queues its changes or raises its doubt before it commits, and the definition is
// newer than the statement. So nothing that the statement has to see is missing.
Image* hold_current(const Definition& definition, bool needs_rows) {
  if (!attach_registry(false)) return nullptr;
  const TimestampTz now = GetCurrentTimestamp();
  Image* held = nullptr;
  under_area_lock([&] {
    Entry* entry = find_entry(definition.view);
    Image* image = entry != nullptr ? Images::at(entry->images.current) : nullptr;
    if (image == nullptr || (needs_rows && !image->has_rows) || !is_up_to_date(*entry) ||
        image->age.fingerprint != definition.fingerprint ||
        image->identity != identity_of(definition) || !entry->life.fits(definition) ||
        should_become_thin(*entry, definition))
      return;
    entry->read_at = now;
    entry->age.renew(definition, now);
    image->age.renew(definition, now);
    held = image->hold();
  });
  return held;
}

Image* hold_recent(const Definition& definition, TimestampTz oldest) {
  if (oldest == kOnlyCurrent) return nullptr;
  const uint64 identity = identity_of(definition);
  Image* held = nullptr;
  under_area_lock([&] {
    Image* image = Images::at(find_or_add_entry(definition.view).images.latest);
    if (image != nullptr && image->identity == identity &&
        image->age.current_at(definition) >= oldest)
      held = image->hold();
  });
  return held;
}

void shed_images(Shed which) {
  const TimestampTz now = GetCurrentTimestamp();
  for (;;) {
    Image* image = nullptr;
    under_area_lock([&] {
      for_each_entry([&](Entry& entry) {
        Images& images = entry.images;
        if (image != nullptr || !DsaPointerIsValid(images.latest) ||
            (which == Shed::kUnwanted &&
             (entry.life.has_index() || expects_stale_reader(entry, now))))
          return;
        image = Images::at(std::exchange(images.latest, InvalidDsaPointer));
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

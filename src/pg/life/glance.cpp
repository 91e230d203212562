// What anyone may know of a sample without waiting for it.
#include "pg/life/life.h"
#include "pg/life/showing.h"

namespace rsjoin {
namespace {

struct Seen {
  Life life;
  bool is_doubted;
  double progress;
  Age age;
  bool is_up_to_date;
  bool is_refreshing;  // on a standby, as is
  uint64 identity;     // that of the image, or 0
};

Seen look_at(Oid view, Glance& glance) {
  Seen seen{};
  if (!attach_registry(false)) return seen;
  under_area_lock([&] {
    const Entry* entry = find_entry(view);
    if (entry == nullptr) return;
    const Image* image = RecoveryInProgress() ? Images::at(entry->images.latest) : nullptr;
    seen = {entry->life,
            entry->queue.doubt_count() != entry->life.doubts,
            entry->progress,
            image != nullptr ? image->age : entry->age,
            is_up_to_date(*entry),
            entry->refresher.has_come,
            image != nullptr ? image->identity : 0};
    glance.answered = entry->answered;
    glance.fell_back = entry->fell_back;
    glance.pending_rows = entry->queue.rows;
    glance.bytes = entry->arena.bytes + entry->queue.bytes + entry->images.bytes();
  });
  return seen;
}

}  // namespace

void count_answer(Oid view, bool was_answered) {
  if (!attach_registry()) return;
  under_area_lock([&] {
    Entry& entry = find_or_add_entry(view);
    (was_answered ? entry.answered : entry.fell_back)++;
  });
}

Glance glance_at(Oid view, const Definition* definition) {
  Glance glance{};
  const TimestampTz now = GetCurrentTimestamp();
  Seen seen = look_at(view, glance);
  // A build that nobody works on waits for the next read.
  bool is_abandoned = false;
  if (definition != nullptr && seen.life.is_building() && lock_apply(view, false)) {
    seen = look_at(view, glance);
    is_abandoned = true;
    unlock_apply(view);
  }
  const Life& life = seen.life;
  glance.builds = life.builds;
  glance.built_at = life.built_at;
  glance.stats = life.stats;
  glance.is_thin = life.is_thin();
  if (definition == nullptr) return glance;

  // An index that the next read would throw away is as good as none.
  glance.is_ready = life.is_built() && life.fits(*definition) && !seen.is_doubted;
  const bool is_current =
      glance.is_ready && seen.is_up_to_date && life.fingerprint == definition->fingerprint;
  glance.as_of = is_current ? now : seen.age.current_at(*definition);
  glance.is_ready |= seen.identity == identity_of(*definition);
  const bool is_building = (life.is_building() && !is_abandoned) || seen.is_refreshing;
  glance.state = definition->paused             ? "paused"
                 : glance.is_ready              ? "ready"
                 : is_building                  ? "building"
                 : life.phase == Phase::kFailed ? "failed"
                                                : "unbuilt";
  if (life.failure.message[0] != '\0') glance.error = pstrdup(life.failure.message.data());
  // The scan is about half of a build.
  glance.progress = glance.is_ready ? 1 : is_building ? std::min(seen.progress, 1.0) / 2 : 0;
  return glance;
}

}  // namespace rsjoin

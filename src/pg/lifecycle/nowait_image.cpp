#include "pg/lifecycle/nowait_image.h"

#include "pg/lifecycle/maintainer.h"
#include "pg/lifecycle/private_sample.h"
#include "pg/state/image_cache.h"
#include "pg/state/launch_workers.h"
#include "pg/state/sample_status.h"

namespace rsjoin {
namespace {

// Any estimate may spend this long on catching up.
constexpr double kBriefMs = 50;
// A high guess at what a queued byte takes to apply. It makes kLargeBatch about half of kBriefMs.
constexpr double kMsForAByte = 1e-4;

TimestampTz plus_ms(TimestampTz time, double milliseconds) {
  constexpr double kYear = 3e10;
  return TimestampTzPlusMilliseconds(time, static_cast<int64>(std::min(milliseconds, kYear)));
}

// A batch that has been in progress for longer than the budget is taken to be a long one.
bool is_worth_trying(Oid view, double budget_ms) {
  const TimestampTz now = GetCurrentTimestamp();
  bool is_worth = false;
  under_area_lock([&] {
    const SampleEntry* entry = find_entry(view);
    is_worth = entry != nullptr && entry->state.is_built() &&
               static_cast<double>(entry->queue.bytes) * kMsForAByte <= budget_ms &&
               (entry->state.phase == Phase::kReady || now < plus_ms(entry->batch_at, budget_ms));
  });
  return is_worth;
}

// Null if it does not get there in time.
Image* catch_up_within(const Definition& definition, double budget_ms) {
  const TimestampTz deadline = plus_ms(GetCurrentTimestamp(), budget_ms);
  Maintainer maintainer;
  // Polling keeps this process out of the lock's queue, and so out of any deadlock.
  for (;; nap(1)) {
    if (Image* image = hold_current(definition, true)) return image;
    if (!is_worth_trying(definition.view, budget_ms)) return nullptr;
    if (maintainer.lock(definition.view, false)) break;
    if (GetCurrentTimestamp() > deadline) return nullptr;
  }
  Image* image = nullptr;
  bool has_rows = false;
  if (maintainer.state().is_built() && maintainer.catch_up({deadline, Deadline::kHard})) {
    image = maintainer.hold_image();
    while_holding(image,
                  [&] { has_rows = maintainer.write_rows(*image, deadline) == ImageWrite::kDone; });
  }
  while_holding(image, [&] { maintainer.unlock(); });
  // DDL on a table may have committed meanwhile, and given the image's rows another layout.
  if (has_rows && image->identity == identity_of(definition)) return image;
  if (image != nullptr) image->release();
  return nullptr;
}

// Has a worker bring the sample up to date, and write its image.
void request_image(const Definition& definition) {
  const TimestampTz now = GetCurrentTimestamp();
  bool needs_applier = false;
  under_area_lock([&] {
    SampleEntry& entry = find_or_add_entry(definition.view);
    entry.is_image_wanted = true;
    needs_applier = entry.state.is_built() && claim_applier(entry, now);
  });
  if (needs_applier) start_applier();
  request_build(definition);
}

}  // namespace

Image* hold_without_waiting(const Definition& definition, double worth_ms) {
  Assert(!must_read_privately(definition));
  attach_registry();
  const TimestampTz oldest = oldest_allowed(definition);
  if (Image* image = catch_up_within(definition, std::max(worth_ms, kBriefMs))) return image;
  request_image(definition);
  return hold_recent(definition, oldest);
}

void request_build(const Definition& definition) {
  if (sample_status(definition.view, &definition).is_ready) return;
  Maintainer maintainer;
  if (!maintainer.lock(definition.view, false)) return;
  if (maintainer.state().is_built()) {
    // A build may have ended since the look above.
    if (sample_status(definition.view, &definition).is_ready) return maintainer.unlock();
    maintainer.discard();
  }
  const Requester reader{Requester::kReader, maintainer.state().attempts, definition.fingerprint,
                         false, false};
  const NextStep step = next_step(maintainer.state(), reader);
  if (step != NextStep::kAwaitBuilder && step != NextStep::kReport &&
      start_builder(definition.view) != nullptr && step != NextStep::kCatchUp) {
    if (step == NextStep::kBuild) maintainer.discard();
    maintainer.note_request();
  }
  maintainer.unlock();
}

}  // namespace rsjoin

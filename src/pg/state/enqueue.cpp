#include "pg/state/enqueue.h"

#include "pg/memory/version_check.h"
#include "pg/settings.h"
#include "pg/state/image_cache.h"
#include "pg/state/launch_workers.h"
#include "pg/support/subxact.h"

namespace rsjoin {
namespace {

// While the core works, the queue has to hold all that comes meanwhile. Otherwise a build that
// takes longer than the queue takes to fill would be void before it ends, every time.
size_t limit_for(const SampleEntry& entry) {
  Assert(holds_area_lock());
  const bool is_busy = entry.state.is_building() || entry.state.phase == Phase::kStaging ||
                       entry.state.phase == Phase::kApplying;
  return is_busy ? std::max(max_memory() / 2, entry.backlog) : entry.backlog + queue_limit();
}

// Queues the prepared chunks, or an invalidation if there are none or the queue is full.
void finish(Oid view, bool has_records) {
  const TimestampTz now = GetCurrentTimestamp();
  const FullTransactionId transaction = GetTopFullTransactionId();
  invalidate_old_releases();
  bool needs_applier = false;
  under_area_lock([&] {
    SampleEntry& entry = find_or_add_entry(view);
    if (is_up_to_date(entry)) {
      entry.freshness.quiet_until = now;
      if (Image* image = SampleImages::at(entry.images.current)) image->freshness.quiet_until = now;
    }
    if (!enqueue_chunks(entry.queue, limit_for(entry))) {
      entry.queue.invalidation.add(transaction);
      entry.was_overrun |= has_records;
    }
    entry.written_at = now;
    needs_applier = claim_applier(entry, now);
  });
  discard_prepared_chunks();
  if (needs_applier) start_applier();
}

void submit(Oid view, uint64 layout, const char* records, size_t size) {
  constexpr size_t kLarge = size_t{1} << 20;
  attach_registry();
  // A large load into a sample that nobody has read is not worth copying: the build will scan it.
  bool is_wanted = true;
  if (size > kLarge) {
    under_area_lock([&] {
      const SampleState& state = find_or_add_entry(view).state;
      is_wanted = state.is_building() || state.has_index();
    });
  }
  if (is_wanted)
    prepare_chunks(layout, records, size);
  else
    discard_prepared_chunks();
  finish(view, is_wanted);
}

void invalidate(Oid view) {
  attach_registry();
  discard_prepared_chunks();
  finish(view, false);
}

// If the main shared memory has no room for the global invalidation, then nothing is lost: no
// sample can have been built without it.
void invalidate_all() {
  try_in_subxact(attach_global_invalidation);
  invalidate_for_late_writes();
}

// A writer that captures nothing voids any build that starts before its commit. Builds must end, so
// writers capture their changes from the moment that a build is first requested.
CaptureMode capture_mode_of(Oid view) {
  attach_registry();
  CaptureMode level = CaptureMode::kRowsAndMoves;
  under_area_lock([&] {
    const SampleState& state = find_or_add_entry(view).state;
    if (state.attempts == 0 && !state.is_building()) level = CaptureMode::kNothing;
    if (state.has_index() && !state.is_thin()) level = CaptureMode::kRows;
  });
  return level;
}

}  // namespace

const ChangeSink kQueueSink = {submit, invalidate, invalidate_all, capture_mode_of};

void invalidate_for_late_writes() {
  invalidate_old_releases();
  invalidate_all_samples(GetTopFullTransactionIdIfAny());
}

}  // namespace rsjoin

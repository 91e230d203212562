// A writer's changes on their way into a queue.
#include "pg/life/life.h"
#include "pg/life/predecessor.h"
#include "pg/life/showing.h"
#include "pg/life/workers.h"
#include "pg/settings.h"
#include "pg/support/guard.h"

namespace rsjoin {
namespace {

// While the core works, the queue has to hold all that comes meanwhile. Otherwise a build that
// takes longer than the queue takes to fill would be void before it ends, every time.
size_t limit_for(const Entry& entry) {
  const bool is_busy = entry.life.is_building() || entry.life.phase == Phase::kStaging ||
                       entry.life.phase == Phase::kApplying;
  return is_busy ? std::max(max_memory() / 2, entry.backlog) : entry.backlog + queue_limit();
}

// Queues the draft, or a doubt if there is none or no room for it.
void finish(Oid view, bool has_records) {
  const TimestampTz now = GetCurrentTimestamp();
  const FullTransactionId transaction = GetTopFullTransactionId();
  doubt_predecessor();
  bool needs_applier = false;
  under_area_lock([&] {
    Entry& entry = find_or_add_entry(view);
    if (is_up_to_date(entry)) {
      entry.age.quiet_until = now;
      if (Image* image = Images::at(entry.images.current)) image->age.quiet_until = now;
    }
    if (!submit_draft(entry.queue, limit_for(entry))) {
      entry.queue.doubt.add(transaction);
      entry.was_overrun |= has_records;
    }
    entry.written_at = now;
    needs_applier = claim_applier(entry, now);
  });
  clear_draft();
  if (needs_applier) start_applier();
}

void submit(Oid view, uint64 layout, const char* records, size_t size) {
  constexpr size_t kLarge = size_t{1} << 20;
  attach_registry();
  // A large load into a sample that nobody has read is not worth copying: the build will scan it.
  bool is_wanted = true;
  if (size > kLarge) {
    under_area_lock([&] {
      const Life& life = find_or_add_entry(view).life;
      is_wanted = life.is_building() || life.has_index();
    });
  }
  if (is_wanted)
    draft_records(layout, records, size);
  else
    clear_draft();
  finish(view, is_wanted);
}

void doubt(Oid view) {
  attach_registry();
  clear_draft();
  finish(view, false);
}

// If there is no room for the server's doubt, then no sample has been built or ever will be.
void doubt_all() {
  attempt(find_server_doubt);
  doubt_late_writes();
}

// A writer that is told "nothing" voids any build that starts before its commit. So that builds
// end, no writer is told so once one has been asked for.
Need need_of(Oid view) {
  attach_registry();
  Need need = Need::kRowsAndMoves;
  under_area_lock([&] {
    const Life& life = find_or_add_entry(view).life;
    if (life.attempts == 0 && !life.is_building()) need = Need::kNothing;
    if (life.has_index() && !life.is_thin()) need = Need::kRows;
  });
  return need;
}

}  // namespace

const Outlet kQueues = {submit, doubt, doubt_all, need_of};

void doubt_late_writes() { doubt_all_samples(GetTopFullTransactionIdIfAny()); }

}  // namespace rsjoin

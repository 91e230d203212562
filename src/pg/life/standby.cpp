#include "pg/life/standby.h"

#include "pg/life/life.h"
#include "pg/life/private.h"
#include "pg/life/workers.h"
#include "pg/settings.h"

namespace rsjoin {
namespace {

struct Outlook {
  int64 failures;
  bool has_no_slot;
};

// While no transaction has been replayed, the image stays current.
Outlook call_if_due(const Definition& definition, TimestampTz oldest) {
  const TimestampTz now = GetCurrentTimestamp();
  const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
  Outlook outlook{};
  bool is_due = false;
  under_area_lock([&] {
    Entry& entry = find_or_add_entry(definition.view);
    Image* image = Images::at(entry.images.latest);
    if (image != nullptr && image->identity != identity_of(definition)) image = nullptr;
    if (image != nullptr && image->transactions == transactions &&
        image->fingerprint == definition.fingerprint)
      image->as_of = std::max(image->as_of, now);
    Refresher& builder = entry.refresher;
    is_due = !builder.is_at_work(now) &&
             (image == nullptr || image->as_of < oldest ||
              (now >= builder.rests_until &&
               TimestampDifferenceExceeds(image->as_of, now, (max_staleness_ms + 1) / 2)));
    if (is_due) builder.called_at = now;
    outlook.failures = builder.failures;
  });
  outlook.has_no_slot = is_due && start_builder(definition.view) == nullptr;
  if (outlook.has_no_slot)
    under_area_lock([&] { find_or_add_entry(definition.view).refresher.called_at = 0; });
  return outlook;
}

bool has_built = false;

// Builds that fail while readers are served get half of the time at most.
void leave(int /*code*/, Datum view) {
  LWLockReleaseAll();
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    Entry* entry = find_entry(DatumGetObjectId(view));
    if (entry == nullptr) return;
    Refresher& builder = entry->refresher;
    builder = {0, false, has_built ? 0 : now + std::max(now - builder.called_at, USECS_PER_SEC),
               builder.failures + (has_built ? 0 : 1)};
  });
}

}  // namespace

Image* hold_on_standby(const Definition& definition, TimestampTz oldest, bool wait) {
  constexpr int kMostFailures = 2;
  const Outlook first = call_if_due(definition, oldest);
  for (Outlook outlook = first;; outlook = call_if_due(definition, oldest)) {
    Image* image = hold_recent(definition, oldest);
    // DDL on a table may be replayed meanwhile, and then builders make images of another definition.
    if (image != nullptr || !wait || outlook.has_no_slot || !RecoveryInProgress() ||
        outlook.failures >= first.failures + kMostFailures ||
        identity_of(open_definition(definition.view)) != identity_of(definition))
      return image;
    nap(2);
  }
}

void build_for_standby(Oid view) {
  attach_registry();
  bool is_first = false;
  under_area_lock(
      [&] { is_first = !std::exchange(find_or_add_entry(view).refresher.has_come, true); });
  if (!is_first) return;
  before_shmem_exit(leave, ObjectIdGetDatum(view));
  sweep_samples();
  // Replay may wait for a reader's lock while the reader waits for this, where nobody sees a cycle.
  SetConfigOption("lock_timeout", "1s", PGC_SUSET, PGC_S_OVERRIDE);
  const TimestampTz as_of = GetCurrentTimestamp();
  const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
  const Definition* definition = &open_definition(view);
  PushActiveSnapshot(GetTransactionSnapshot());
  Core& core = build_privately(view, &definition, false)->core;
  PopActiveSnapshot();

  Entry* entry = nullptr;  // the lock on the view keeps it in place
  under_area_lock([&] { entry = &find_or_add_entry(view); });
  Image* image = entry->images.make(*definition, core.stats(), kNoIndex);
  image->as_of = as_of;
  image->transactions = transactions;
  while_holding(image, [&] {
    if (!entry->images.write(*image, *definition, core.sampler)) raise_shortage(Shortage::kLimit);
  });
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    if (entry->life.has_index()) return;  // after a promotion
    entry->life.stats = image->stats;
    entry->life.key_fingerprint = core.is_thin ? definition->key_join.fingerprint : 0;
    entry->life.builds++;
    entry->life.built_at = now;
  });
  image->release();
  has_built = true;
  start_janitor();
}

}  // namespace rsjoin

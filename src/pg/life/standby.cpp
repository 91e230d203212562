#include "pg/life/standby.h"

#include "pg/life/life.h"
#include "pg/life/private.h"
#include "pg/life/workers.h"
#include "pg/settings.h"

namespace rsjoin {
namespace {

// Builds that fail get half of the time at most.
void note_failure(Refresher& builder, TimestampTz began, TimestampTz now) {
  builder = {0, false, now + std::max(now - began, USECS_PER_SEC), builder.failures + 1};
}

// Returns whether a builder is on its way, or is not needed. One that has failed may only have
// given way to replay, so a reader that has to wait calls the next few without a rest.
bool call_if_due(const Definition& definition, TimestampTz oldest, bool wait) {
  constexpr int kMostFailures = 3;
  const TimestampTz now = GetCurrentTimestamp();
  const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
  bool is_due = false;
  bool is_resting = false;
  under_area_lock([&] {
    Entry& entry = find_or_add_entry(definition.view);
    Image* image = Images::at(entry.images.latest);
    if (image != nullptr && image->identity != identity_of(definition)) image = nullptr;
    // While no transaction has been replayed, the image stays current.
    if (image != nullptr && image->transactions == transactions &&
        image->age.fingerprint == definition.fingerprint)
      image->age.renew(definition, now);
    const TimestampTz as_of = image != nullptr ? image->age.as_of : 0;
    Refresher& builder = entry.refresher;
    if (builder.called_at != 0) {
      if (builder.has_come ||
          !TimestampDifferenceExceeds(builder.called_at, now, kBuilderPatienceMs))
        return;
      note_failure(builder, now, now);
    }
    is_resting =
        now < builder.rests_until && !(wait && as_of < oldest && builder.failures < kMostFailures);
    is_due = !is_resting &&
             (as_of < oldest ||
              TimestampDifferenceExceeds(as_of, now, max_staleness_ms - max_staleness_ms / 2));
    if (is_due) builder.called_at = now;
  });
  if (!is_due) return !is_resting;
  if (start_builder(definition.view) != nullptr) return true;
  under_area_lock([&] {
    Refresher& builder = find_or_add_entry(definition.view).refresher;
    if (!builder.has_come) builder.called_at = 0;
  });
  return false;
}

bool has_built = false;

void leave(int /*code*/, Datum view) {
  LWLockReleaseAll();
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    Entry* entry = find_entry(DatumGetObjectId(view));
    if (entry == nullptr) return;
    if (has_built)
      entry->refresher = {};
    else
      note_failure(entry->refresher, MyStartTimestamp, now);
  });
}

}  // namespace

Image* hold_on_standby(const Definition& definition, TimestampTz oldest, bool wait) {
  for (;;) {
    const bool has_builder = call_if_due(definition, oldest, wait);
    Image* image = hold_recent(definition, oldest);
    // DDL on a table may be replayed meanwhile, and then builders make images of another
    // definition.
    if (image != nullptr || !wait || !has_builder || !RecoveryInProgress() ||
        identity_of(open_definition(definition.view)) != identity_of(definition))
      return image;
    nap(2);
  }
}

void build_for_standby(Oid view) {
  attach_registry();
  bool is_first = false;
  under_area_lock([&] {
    Refresher& builder = find_or_add_entry(view).refresher;
    is_first = !std::exchange(builder.has_come, true);
    builder.called_at = MyStartTimestamp;  // it may have been given up on
  });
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
  image->age.renew(*definition, as_of);
  image->transactions = transactions;
  while_holding(image, [&] {
    if (!entry->images.write(*image, *definition, core.sampler)) raise_shortage(Shortage::kLimit);
  });
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    if (!RecoveryInProgress()) return;  // then the life belongs to a keeper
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

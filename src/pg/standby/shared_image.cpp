#include "pg/standby/shared_image.h"

#include "pg/lifecycle/private_sample.h"
#include "pg/outliers/outlier_engine.h"
#include "pg/settings.h"
#include "pg/shards/merge.h"
#include "pg/state/cleanup.h"
#include "pg/state/launch_workers.h"

namespace rsjoin {
namespace {

// After a failure, no builder starts for as long as that one ran. So failing builds take at most
// half of the time.
void note_failure(StandbyBuilder& builder, TimestampTz began, TimestampTz now) {
  builder = {0, false, now + std::max(now - began, USECS_PER_SEC), builder.failures + 1};
}

// Starts a builder if the image is old enough, or lacks outliers that are wanted. Returns false if
// one is needed but none will come. A builder may have failed only because it gave way to replay.
// So until several have failed in a row, a reader that has no image to fall back on does not wait
// out the pause after a failure.
bool request_if_due(const Definition& definition, TimestampTz oldest, bool wait) {
  constexpr int kMostFailures = 3;
  const TimestampTz now = GetCurrentTimestamp();
  const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
  bool is_due = false;
  bool is_resting = false;
  under_area_lock([&] {
    SampleEntry& entry = find_or_add_entry(definition.view);
    Image* image = SampleImages::at(images_of(entry, definition, Rows::kAll).latest);
    if (image != nullptr && image->identity != identity_of(definition)) image = nullptr;
    // While no transaction has been replayed, the image stays current.
    if (image != nullptr && !definition.is_sharded() && image->transactions == transactions &&
        image->freshness.fingerprint == definition.fingerprint)
      image->freshness.renew(definition, now);
    const TimestampTz as_of = image != nullptr ? image->freshness.as_of : 0;
    StandbyBuilder& builder = entry.standby_builder;
    if (builder.requested_at != 0) {
      if (builder.has_started ||
          !TimestampDifferenceExceeds(builder.requested_at, now, kBuilderPatienceMs))
        return;
      note_failure(builder, now, now);
    }
    is_resting =
        now < builder.rests_until && !(wait && as_of < oldest && builder.failures < kMostFailures);
    const bool lacks_outliers = image != nullptr && image->stats.threshold < 1 &&
                                (entry.outliers.due(now) & definition.summable_sources &
                                 ~image->outliers.sources_under(definition)) != 0;
    is_due = !is_resting &&
             (as_of < oldest || lacks_outliers ||
              TimestampDifferenceExceeds(as_of, now, max_staleness_ms - max_staleness_ms / 2));
    if (is_due) builder.requested_at = now;
  });
  if (!is_due) return !is_resting;
  if ((definition.is_sharded() ? start_merger : start_builder)(definition.view) != nullptr)
    return true;
  under_area_lock([&] {
    StandbyBuilder& builder = find_or_add_entry(definition.view).standby_builder;
    if (!builder.has_started) builder.requested_at = 0;
  });
  return false;
}

bool has_built = false, is_scanner = false;

void leave(int /*code*/, Datum view) {
  LWLockReleaseAll();
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    SampleEntry* entry = find_entry(DatumGetObjectId(view));
    if (entry == nullptr) return;
    if (is_scanner) entry->outliers.has_scanner = false;
    if (has_built)
      entry->standby_builder = {};
    else
      note_failure(entry->standby_builder, MyStartTimestamp, now);
  });
}

bool goes_on(const Definition& definition) {
  return definition.is_sharded() || RecoveryInProgress();
}

// The caller holds the new image. The lock on the view keeps the entry in place.
Image* share(SampleEntry& entry, const Definition& definition, SamplerHandle& core,
             const OutlierWriter& outliers, TimestampTz as_of, uint64 transactions) {
  SampleImages& images = images_of(entry, definition, Rows::kAll);
  Image* image = images.make(definition, core.stats(), kNoIndex);
  image->freshness.renew(definition, as_of);
  image->transactions = transactions;
  while_holding(image, [&] {
    if (images.write(*image, definition, core.sampler, outliers) != ImageWrite::kDone)
      raise_alloc_failure(AllocFailure::kLimit);
  });
  return image;
}

// Needs the area lock. `error` is why the image may lack some of these sources.
void note_outliers(SampleEntry& entry, const Image& image, uint32 sources, const char* error,
                   TimestampTz now) {
  if (image.stats.threshold < 1 && (sources & ~image.outliers.sources) != 0)
    entry.outliers.fail(error, image.freshness.as_of, now);
  else if (sources != 0)
    entry.outliers.error.assign(nullptr);
}

void merge_shards(SampleEntry& entry, const Definition& definition, uint32 sources) {
  const TimestampTz as_of = GetCurrentTimestamp();
  const MergeToShare merged = merge_to_share(definition, sources);
  Image* image =
      share(entry, definition, merged.sample->core, {definition, merged.outliers}, as_of, 0);
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    note_outliers(entry, *image, sources & definition.summable_sources,
                  "a shard could not find them, or there is no room for them", now);
  });
  image->release();
}

void build_on_standby(SampleEntry& entry, uint32 sources) {
  const TimestampTz as_of = GetCurrentTimestamp();
  const uint64 transactions = GetLatestSnapshot()->snapXactCompletionCount;
  const Definition* definition = nullptr;
  PushActiveSnapshot(GetTransactionSnapshot());
  PrivateSample& sample = *build_to_share(entry.view, &definition, sources);
  SamplerHandle& core = sample.core;
  PopActiveSnapshot();

  Image* image = share(entry, *definition, core, {*definition, core.sampler, sample.outliers},
                       as_of, transactions);
  const TimestampTz now = GetCurrentTimestamp();
  const uint64 outlier_rows = sample.outliers.stats(core.allocator).outliers;
  const EntitySummary entities = summarize_entities(*definition, sample.outliers, core.allocator);
  const char* error =
      sample.outlier_error != nullptr ? sample.outlier_error : describe_failure(RS_NO_MEMORY);
  under_area_lock([&] {
    if (!RecoveryInProgress()) return;  // after promotion, only a maintainer changes the state
    entry.outliers.ready = image->outliers.sources;
    entry.outliers.rows = outlier_rows;
    entry.outliers.entities = {entities.rows, entities.left_out, 0, false};
    note_outliers(entry, *image, sources & definition->summable_sources, error, now);
    entry.state.stats = image->stats;
    entry.state.key_fingerprint = core.is_thin ? definition->key_join.fingerprint : 0;
    entry.state.builds++;
    entry.state.built_at = now;
  });
  image->release();
}

}  // namespace

// A standby cannot share a build of the local partitions, since its one worker is for the merge.
bool shares_rebuilds(const Definition& definition, Rows rows) {
  if (!definition.is_sharded()) return RecoveryInProgress();
  return rows == Rows::kAll && (RecoveryInProgress() || !must_read_privately(definition));
}

Image* hold_rebuilt(const Definition& definition, TimestampTz oldest, bool wait) {
  for (;;) {
    const bool has_builder = request_if_due(definition, oldest, wait);
    Image* image = hold_recent(definition, oldest, Rows::kAll);
    // DDL on a table may come meanwhile, and then workers make images of another definition.
    if (image != nullptr || !wait || !has_builder || !goes_on(definition) ||
        identity_of(open_definition(definition.view)) != identity_of(definition))
      return image;
    nap(2);
  }
}

void await_rebuild(const Definition& definition) {
  request_if_due(definition, DT_NOBEGIN, true);
  for (bool is_busy = true; is_busy && goes_on(definition); nap(2)) {
    const TimestampTz now = GetCurrentTimestamp();
    under_area_lock([&] {
      const StandbyBuilder& builder = find_or_add_entry(definition.view).standby_builder;
      is_busy = builder.has_started ||
                !TimestampDifferenceExceeds(builder.requested_at, now, kBuilderPatienceMs);
    });
  }
}

void rebuild_to_share(Oid view) {
  attach_registry();
  bool is_first = false;
  uint32 sources = 0;
  under_area_lock([&] {
    SampleEntry& entry = find_or_add_entry(view);
    StandbyBuilder& builder = entry.standby_builder;
    is_first = !std::exchange(builder.has_started, true);
    sources = entry.outliers.due(MyStartTimestamp);
    is_scanner = is_first && sources != 0 && RecoveryInProgress() &&
                 !std::exchange(entry.outliers.has_scanner, true);
    builder.requested_at = MyStartTimestamp;  // readers may have cleared it, if this came late
  });
  if (!is_first) return;
  before_shmem_exit(leave, ObjectIdGetDatum(view));
  remove_dropped_samples();
  // This may wait for replay or for DDL, which waits for a reader's lock while the reader waits for
  // this. The reader polls, so the deadlock detector would not see that cycle.
  SetConfigOption("lock_timeout", "1s", PGC_SUSET, PGC_S_OVERRIDE);
  const Definition& definition = open_definition(view);
  SampleEntry* entry = nullptr;
  under_area_lock([&] { entry = &find_or_add_entry(view); });
  if (definition.is_sharded())
    merge_shards(*entry, definition, sources);
  else if (RecoveryInProgress())
    build_on_standby(*entry, sources);
  has_built = true;
  start_janitor();
}

}  // namespace rsjoin

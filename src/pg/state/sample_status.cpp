#include "pg/state/sample_status.h"

#include "pg/state/image_cache.h"

namespace rsjoin {
namespace {

struct SharedStatus {
  SampleState state;
  bool is_invalidated;
  double progress;
  Freshness freshness;
  bool is_up_to_date;
  bool is_refreshing;  // a standby's builder is at work
  uint64 identity;     // of a standby's shared image, or 0
  OutlierState outliers;
};

SharedStatus read_shared_status(Oid view, SampleStatus& status) {
  SharedStatus shared{};
  if (!attach_registry(false)) return shared;
  under_area_lock([&] {
    const SampleEntry* entry = find_entry(view);
    if (entry == nullptr) return;
    const Image* image = RecoveryInProgress() ? SampleImages::at(entry->images.latest) : nullptr;
    shared = {entry->state,
              entry->queue.invalidation_count() != entry->state.invalidations,
              entry->progress,
              image != nullptr ? image->freshness : entry->freshness,
              is_up_to_date(*entry),
              entry->standby_builder.has_started,
              image != nullptr ? image->identity : 0,
              entry->outliers};
    status.answered = entry->answered;
    status.fell_back = entry->fell_back;
    status.pending_rows = entry->queue.rows;
    status.bytes = entry->arena.bytes + entry->queue.bytes + entry->images.bytes() +
                   entry->merges.images.bytes();
  });
  return shared;
}

void describe_outliers(const OutlierState& state, SampleStatus& status) {
  const bool is_ready = status.is_ready && state.ready != 0;
  if (state.error[0] != '\0') status.outlier_error = pstrdup(state.error.data());
  status.outliers = state.has_scanner && status.is_ready ? "scanning"
                    : status.outlier_error != nullptr    ? "failed"
                    : is_ready                           ? "ready"
                                                         : "none";
  status.outlier_progress = state.has_scanner ? state.progress : is_ready ? 1 : 0;
  status.outlier_rows = is_ready ? static_cast<int64>(state.rows) : 0;
  status.outlier_bytes = static_cast<int64>(state.bytes);
  status.entity_rows = is_ready ? static_cast<int64>(state.entities.rows) : 0;
  status.entities_left_out = is_ready ? static_cast<int64>(state.entities.left_out) : 0;
  status.entity_bytes = static_cast<int64>(state.entities.bytes);
}

// A sharded sample's state is that of its merged image, whatever its local partitions have.
void describe_merges(const Definition& definition, bool is_merging, SampleStatus& status) {
  const SampleStatus local = std::exchange(status, {});
  MergeState merges{};
  FixedText error{};
  uint32 sources = 0;
  if (attach_registry(false))
    under_area_lock([&] {
      const SampleEntry* entry = find_entry(definition.view);
      if (entry == nullptr) return;
      merges = entry->merges;
      if (DsaPointerIsValid(merges.error)) error = *address_of<FixedText>(merges.error);
      const Image* image = SampleImages::at(merges.images.latest);
      if (image == nullptr || image->identity != identity_of(definition)) return;
      status.is_ready = true;
      status.stats = image->stats;
      status.as_of = image->freshness.as_of;
      sources = image->outliers.sources;
    });
  if (error[0] != '\0') status.error = pstrdup(error.data());
  status.state = definition.paused         ? "paused"
                 : status.is_ready         ? "ready"
                 : is_merging              ? "building"
                 : status.error != nullptr ? "failed"
                                           : "unbuilt";
  status.progress = status.is_ready ? 1 : 0;
  status.builds = merges.count;
  status.built_at = merges.merged_at;
  status.shards = merges.shards;
  status.outlier_error = local.outlier_error;
  status.outliers = sources != 0 ? "ready" : local.outlier_error != nullptr ? "failed" : "none";
  status.outlier_progress = sources != 0 ? 1 : 0;
  status.pending_rows = local.pending_rows;
  status.bytes = local.bytes;
  status.answered = local.answered;
  status.fell_back = local.fell_back;
}

}  // namespace

void prepare_to_count_answers(Oid view) {
  attach_registry();
  under_area_lock([&] { find_or_add_entry(view); });
}

void count_answer(Oid view, bool was_answered) {
  if (registry == nullptr) return;
  under_area_lock([&] {
    if (SampleEntry* entry = find_entry(view))
      (was_answered ? entry->answered : entry->fell_back)++;
  });
}

SampleStatus sample_status(Oid view, const Definition* definition) {
  SampleStatus status{};
  const TimestampTz now = GetCurrentTimestamp();
  SharedStatus shared = read_shared_status(view, status);
  // A build that nobody works on waits for the next read.
  bool is_abandoned = false;
  if (definition != nullptr && shared.state.is_building() && lock_apply(view, false)) {
    shared = read_shared_status(view, status);
    is_abandoned = true;
    unlock_apply(view);
  }
  const SampleState& state = shared.state;
  status.builds = state.builds;
  status.built_at = state.built_at;
  status.stats = state.stats;
  status.is_thin = state.is_thin();
  if (definition == nullptr) return status;

  // An index that the next read would throw away is as good as none.
  status.is_ready = state.is_built() && state.fits(*definition) && !shared.is_invalidated;
  const bool is_current =
      status.is_ready && shared.is_up_to_date && state.fingerprint == definition->fingerprint;
  status.as_of = is_current ? now : shared.freshness.current_at(*definition);
  status.is_ready |= shared.identity == identity_of(*definition);
  const bool is_building = (state.is_building() && !is_abandoned) || shared.is_refreshing;
  status.state = definition->paused              ? "paused"
                 : status.is_ready               ? "ready"
                 : is_building                   ? "building"
                 : state.phase == Phase::kFailed ? "failed"
                                                 : "unbuilt";
  if (state.failure.message[0] != '\0') status.error = pstrdup(state.failure.message.data());
  describe_outliers(shared.outliers, status);
  // The scan is about half of a build.
  status.progress = status.is_ready ? 1 : is_building ? std::min(shared.progress, 1.0) / 2 : 0;
  if (definition->is_sharded()) describe_merges(*definition, shared.is_refreshing, status);
  return status;
}

}  // namespace rsjoin

#include "pg/shards/merge.h"

#include "pg/definition/sharding.h"
#include "pg/lifecycle/read_snapshot.h"
#include "pg/outliers/outlier_scan.h"
#include "pg/shards/row_decoder.h"
#include "pg/shards/shard_reader.h"
#include "pg/state/registry.h"
#include "pg/support/active_snapshot.h"
#include "pg/thin/row_joiner.h"

namespace rsjoin {
namespace {

class Merge {
 public:
  Merge(const Definition& definition, uint32 sources, bool yields)
      : result{make_private_sample(), {}},
        definition_(definition),
        core_(result.sample->core),
        sources_(sources & definition.summable_sources),
        remote_(definition.view, yields) {}

  // Local lookups may drop rows, so this asks the shards for more until enough are left.
  void run() {
    remote_.during([&] {
      ShardReader reader(definition_, remote_, sources_ != 0);
      shard_count = list_length(reader.answers);
      const double size = definition_.sample_size + 1.0;
      for (double count = size;;) {
        reader.read(count);
        const Shard* lacking = nullptr;
        with_active_snapshot([&] { with_lookups([&] { lacking = merge(reader); }); });
        if (lacking == nullptr) return;
        remote_.current = lacking;
        if (count > static_cast<double>(kMaxSampleSize) * shard_count)
          ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                  errmsg("too few of its rows have a partner in the coordinator's tables"),
                  errhint("Use LEFT JOINs, or a smaller sample_size."));
        constexpr double kMargin = 1.2, kMostGrowth = 16;
        count *= std::min(kMargin * size / (core_.stats().sample_rows + 1), kMostGrowth);
      }
    });
  }

  MergeToShare result;
  int shard_count = 0;

 private:
  struct Source {
    const ShardAnswer* answer;
    RowDecoder decoder;
    uint32 taken;
  };

  // Has `joiner_` and `snapshot_` set during `body`, if there are lookups.
  template <class Body>
  void with_lookups(Body body) {
    if (!has_local_lookups(definition_)) return body();
    TableLocks locks(definition_.view, core_, InnerViews::kLock);
    const ReadSnapshot read = take_read_snapshot(locks);
    if (read.definition->layout != definition_.layout ||
        read.definition->key_join.fingerprint != definition_.key_join.fingerprint)
      ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
              errmsg("sample \"%s\" was changed during the merge", name_of(definition_.view)),
              errhint("Run the statement again."));
    OpenRelations tables(*read.definition, core_);
    RowJoiner joiner(*read.definition, core_, tables);
    joiner_ = &joiner;
    snapshot_ = read.snapshot;
    body();
    joiner_ = nullptr;
    tables.close();
    UnregisterSnapshot(read.snapshot);
    locks.release();
  }

  // Returns the shard that has sent too few rows, or null.
  const Shard* fill(rs_sampler& sampler, uint32 size, const rs_shard* shards, Source* sources) {
    core_.run([&] {
      return rs_merge_create(&sampler, &core_.allocator, definition_.baserel_count, size, shards,
                             shard_count);
    });
    MemoryContext scratch =
        AllocSetContextCreate(CurrentMemoryContext, "rsjoin merge", ALLOCSET_DEFAULT_SIZES);
    RowJoiner::Result joined{};
    for (rs_merge_step step{};
         core_.run([&] { return rs_merge_next(sampler, &step); }) == RS_PROPOSAL;) {
      CHECK_FOR_INTERRUPTS();
      Source& source = sources[step.shard];
      const Shard* shard = remote_.current = source.answer->shard;
      if (step.is_short) return shard;
      source.taken++;
      MemoryContextReset(scratch);
      in_context(scratch, [&] { source.decoder.decode(*source.answer->sent, joined.row.data()); });
      if (!shard->sends_roots ||
          joiner_->join(joined.row[joiner_->baserel_of(definition_.key_join.root)], snapshot_,
                        joined))
        core_.run([&] { return rs_merge_add(sampler, joined.row.data()); });
    }
    return remote_.current = nullptr;
  }

  const Shard* merge(const ShardReader& reader) {
    auto* shards = make<rs_shard>(shard_count);
    auto* sources = make<Source>(shard_count);
    for (int i = 0; i < shard_count; i++) {
      const auto* answer = static_cast<ShardAnswer*>(list_nth(reader.answers, i));
      shards[i] = answer->sent->shard;
      sources[i] = {answer, {definition_, *answer->shard}, 0};
    }
    rs_destroy(core_.sampler);
    if (const Shard* lacking = fill(core_.sampler, definition_.sample_size, shards, sources))
      return lacking;
    if (reader.cuts() == nullptr || core_.stats().threshold == 1) return nullptr;

    for (int i = 0; i < shard_count; i++) {
      ShardExport& sent = *sources[i].answer->sent;
      sent.skip_rows(sent.shard.sent - sources[i].taken);
      shards[i] = {sent.outliers, 1, sent.shard.salt, sent.outliers};
    }
    [[maybe_unused]] const Shard* lacking = fill(result.outliers.rows, UINT32_MAX, shards, sources);
    Assert(lacking == nullptr);
    find_ranges(reader);
    return nullptr;
  }

  // Combines the shards' ranges of the summable columns. The ranges of the coordinator's own tables
  // take a scan.
  void find_ranges(const ShardReader& reader) {
    rs_column_bounds* bounds = result.outliers.bounds =
        static_cast<rs_column_bounds*>(MemoryContextAllocZero(
            result.sample->context, definition_.summable_count * sizeof *bounds));
    for (const ShardAnswer* answer : each<ShardAnswer*>(reader.answers))
      for (int i = 0; i < list_length(answer->shard->columns); i++)
        if (const int number =
                reader.summable_number(list_nth_node(Var, answer->shard->columns, i));
            number >= 0)
          bounds[number] = {std::min(bounds[number].low, answer->sent->bounds[i].low),
                            std::max(bounds[number].high, answer->sent->bounds[i].high),
                            reader.cuts()[number]};
    const uint32 own =
        joiner_ != nullptr ? definition_.summable_sources & ~definition_.root_source() : 0;
    result.outliers.sources = (definition_.summable_sources & ~own) | (sources_ & own);
    if ((sources_ & own) == 0) return;
    OutlierIndex index{};
    OutlierScan{&definition_,
                sources_ & own,
                snapshot_,
                nullptr,
                0,
                true,
                [](Oid /*view*/, double /*progress*/) {}}
        .run(core_, index);
    for (const int source : bits(sources_ & own))
      core_.run([&] {
        return rs_outliers_bounds({&core_.allocator, index.sampler}, source,
                                  bounds + definition_.summable[source].first);
      });
  }

  const Definition& definition_;
  SamplerHandle& core_;
  uint32 sources_;
  RemoteCalls remote_;
  RowJoiner* joiner_ = nullptr;
  Snapshot snapshot_ = nullptr;
};

// Runs a merge as the sample's owner, and notes the outcome for rsjoin_samples.
MergeToShare merge(const Definition& definition, uint32 sources, bool yields) {
  Merge merge(definition, sources, yields);
  PrivateSample& sample = *merge.result.sample;
  open_allocator(sample.core.allocator, sample.context);
  ErrorData* error = try_in_subxact([&] {
    in_scratch_context([&] {
      in_sandbox(definition.owner, definition.time, [&] {
        use_common_formats();
        merge.run();
      });
    });
  });
  attach_registry();
  const TimestampTz now = GetCurrentTimestamp();
  under_area_lock([&] {
    MergeState& state = find_or_add_entry(definition.view).merges;
    if (error != nullptr && !DsaPointerIsValid(state.error))
      state.error = allocate_shared(sizeof(FixedText));
    if (DsaPointerIsValid(state.error))
      address_of<FixedText>(state.error)->assign(error != nullptr ? error->message : nullptr);
    if (error != nullptr) return;
    state.shards = merge.shard_count;
    state.count++;
    state.merged_at = now;
  });
  if (error != nullptr) ReThrowError(error);
  MemoryContextSetParent(sample.context, TopTransactionContext);
  return merge.result;
}

}  // namespace

PrivateSample* merge_privately(Oid view, const Definition** definition) {
  return merge(*(*definition = &open_definition(view)), 0, false).sample;
}

MergeToShare merge_to_share(const Definition& definition, uint32 sources) {
  return merge(definition, sources, true);
}

}  // namespace rsjoin

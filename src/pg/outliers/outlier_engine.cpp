#include "pg/outliers/outlier_engine.h"

#include <new>

#include "pg/support/subxact.h"
#include "pg/thin/row_joiner.h"

namespace rsjoin {
namespace {

rs_outlier_spec spec_of(const Definition& definition) {
  rs_outlier_spec spec{{},
                       RS_NO_ROOT,
                       static_cast<uint32>(definition.baserel_count),
                       0,
                       static_cast<uint32>(definition.sample_size)};
  for (const int source : bits(definition.summable_sources))
    spec.column_counts[source] = definition.summable[source].count;
  for (const int root : bits(definition.root_source())) {
    spec.root_source = root;
    while (definition.baserels[spec.root_baserel].aliases != bit(root)) spec.root_baserel++;
  }
  return spec;
}

}  // namespace

OutlierEngine::OutlierEngine(const Definition& definition, SamplerHandle& core, OutlierIndex& index)
    : definition_(definition),
      core_(core),
      index_(index),
      context_(CurrentMemoryContext),
      scratch_(AllocSetContextCreate(context_, "rsjoin outlier rows", ALLOCSET_SMALL_SIZES)),
      measured_(make<double>(definition.summable_count)) {
  Assert(index.sampler == 0 || index.key_fingerprint == definition.key_join.fingerprint);
}

void OutlierEngine::track(uint32 sources) {
  if (index_.sampler == 0 && sources != 0) {
    const rs_outlier_spec spec = spec_of(definition_);
    rs_sampler sampler{};
    const rs_status status = rs_outliers_create(&sampler, &core_.allocator, &spec);
    index_ = {sampler.state, definition_.key_join.fingerprint, 0, 0, status};
  }
  for (const int source : bits(sources & index_.tracked))
    run([&](rs_sampler core) {
      return rs_outliers_restart(core, source, (index_.complete & bit(source)) != 0);
    });
  if (index_.sampler == 0) return;
  index_.tracked |= sources;
  index_.complete &= ~sources;
}

void OutlierEngine::load_with(Engine& engine, double* progress) {
  if (!core_.is_thin) track(definition_.summable_sources);
  if (index_.sampler != 0) engine.tell(*this);
  engine.load(progress);
  index_.complete = index_.tracked;
}

RowJoiner& OutlierEngine::joiner() {
  if (joiner_ == nullptr)
    in_context(context_, [&] {
      auto* tables = new (make<OpenRelations>()) OpenRelations(definition_, core_);
      joiner_ = new (make<RowJoiner>()) RowJoiner(definition_, core_, *tables);
    });
  return *joiner_;
}

void OutlierEngine::begin_changes() {
  MemoryContextReset(scratch_);
  rows_.clear();
  values_.clear();
  touches_.clear();
  has_outliers_ = index_.stats(core_.allocator).outliers != 0;
}

void OutlierEngine::add_values(int source, const double* values, rs_value row, bool is_removed) {
  const int count = definition_.summable[source].count;
  values_.grow_to(values_.size() + count);
  std::copy_n(values, count, values_.data() + values_.size() - count);
  rows_.push_back({static_cast<uint32>(source), is_removed, nullptr, row});
}

void OutlierEngine::add_row(int source, rs_value row, bool is_removed) {
  if (bit(source) == definition_.root_source() && definition_.key_join.filter != NIL &&
      !joiner().passes_filter(row.data))
    return;
  in_context(scratch_, [&] { definition_.measure(source, row.data, measured_); });
  add_values(source, measured_, row, is_removed);
}

// Outliers that come with these changes have not sought a partner yet.
void OutlierEngine::add_touches(const RowChange& change) {
  const uint32 aliases = definition_.tables[change.table].aliases & ~definition_.root_source();
  for (const int alias : bits(aliases != 0 ? aliases & joiner().partners() : 0))
    for (const ChangeRecord* version : {&change.from, &change.to})
      if (uint64 key = 0;
          version->row.data != nullptr && joiner_->key_of(alias, version->row.data, &key))
        touches_.push_back({static_cast<uint32>(joiner_->baserel_of(alias)), key});
}

void OutlierEngine::add_change(const RowChange& change) {
  for (const int source : bits(index_.tracked & definition_.tables[change.table].aliases)) {
    if (change.from.row.data != nullptr) add_row(source, change.from.row, true);
    if (change.to.row.data != nullptr) add_row(source, change.to.row, false);
  }
  if (has_outliers_) add_touches(change);
}

void OutlierEngine::submit_changes() {
  const double* values = values_.data();
  for (size_t i = 0; i < rows_.size(); i++)
    rows_[i].values = std::exchange(values, values + definition_.summable[rows_[i].source].count);
  run([&](rs_sampler core) { return rs_outliers_stage(core, rows_.data(), rows_.size()); });
  for (size_t i = 0; i < touches_.size(); i++)
    run([&](rs_sampler core) { return rs_thin_touch(core, touches_[i].baserel, touches_[i].key); });
}

bool OutlierEngine::needs_join() {
  if ((index_.complete & definition_.root_source()) == 0) return false;
  const rs_outlier_stats stats = index_.stats(core_.allocator);
  return !stats.is_settled && stats.root_rows > definition_.sample_size;
}

ErrorData* OutlierEngine::join(Snapshot snapshot, TimestampTz deadline) {
  constexpr int kRowsBetweenClockReads = 256;
  const auto join_stale = [&] {
    OpenRelations tables(definition_, core_);
    RowJoiner joiner(definition_, core_, tables);
    rs_task task;
    for (int rows = 1;
         run([&](rs_sampler core) { return rs_thin_work(core, &task); }) == RS_PROPOSAL; rows++) {
      CHECK_FOR_INTERRUPTS();
      if (rows % kRowsBetweenClockReads == 0 && GetCurrentTimestamp() > deadline) break;
      RowJoiner::Result result;
      const bool is_joined = joiner.join(task.row, snapshot, result);
      run([&](rs_sampler core) {
        return rs_thin_join(core, is_joined ? result.row.data() : nullptr, result.sought,
                            result.keys.data());
      });
    }
    tables.close();
  };
  return try_in_subxact([&] {
    in_scratch_context([&] { in_sandbox(definition_.owner, definition_.time, join_stale); });
  });
}

const char* describe_failure(rs_status failure) {
  switch (failure) {
    case RS_NO_MEMORY: return "they do not fit under rsjoin.max_memory, or into shared memory";
    case RS_MISSING_ROW: return "a deleted row was not among them";
    default: return psprintf("the sampler stopped with status %d", static_cast<int>(failure));
  }
}

}  // namespace rsjoin

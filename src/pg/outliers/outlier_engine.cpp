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

void OutlierEngine::create_index() {
  const rs_outlier_spec spec = spec_of(definition_);
  if (index_.salt == 0)
    index_.salt =
        2 * (definition_.has_seed ? definition_.seed : pg_prng_uint64(&pg_global_prng_state)) + 1;
  index_.key_fingerprint = definition_.key_join.fingerprint;
  rs_sampler made{};
  index_.failure = rs_outliers_create(&made, &core_.allocator, &spec);
  index_.sampler = made.state;
  for (int i = 0; i < definition_.entity_count && index_.failure == RS_OK; i++) {
    index_.failure = rs_entities_create(&made, &core_.allocator, spec.baserel_count,
                                        spec.root_baserel, spec.sample_size);
    index_.entities[i] = made.state;
  }
  if (index_.failure != RS_OK) index_.destroy(core_.allocator, index_.failure);
}

void OutlierEngine::track(uint32 sources) {
  if (index_.sampler == 0 && sources != 0) create_index();
  if ((sources & index_.tracked & definition_.root_source()) != 0)
    for (const rs_ref& part : index_.entities)
      index_.run(core_.allocator, part, rs_entities_restart);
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
  for (Array<rs_entity_row>& rows : entity_rows_) rows.clear();
  has_rows_ = definition_.entity_count != 0 || index_.stats(core_.allocator).outliers != 0;
}

void OutlierEngine::add_values(int source, const double* values, rs_value row, bool is_removed) {
  const int count = definition_.summable[source].count;
  values_.grow_to(values_.size() + count);
  std::copy_n(values, count, values_.data() + values_.size() - count);
  rows_.push_back({static_cast<uint32>(source), is_removed, nullptr, row});
}

void OutlierEngine::add_entities(rs_value row, bool is_removed) {
  const Table& root = definition_.table_of(definition_.key_join.root);
  for_each_value(root, row.data, [&](int position, rs_value value) {
    for (int i = 0; i < definition_.entity_count && value.data != nullptr; i++)
      if (const EntityColumn& entity = definition_.entities[i]; entity.position == position)
        entity_rows_[i].push_back(
            {entity.hash(decode_value(root.columns[position], value), index_.salt), is_removed,
             row});
  });
}

void OutlierEngine::add_row(int source, rs_value row, bool is_removed) {
  if (bit(source) == definition_.root_source() && definition_.key_join.filter != NIL &&
      !joiner().passes_filter(row.data))
    return;
  in_context(scratch_, [&] {
    definition_.measure(source, row.data, measured_);
    if (definition_.entity_count != 0 && bit(source) == definition_.root_source())
      add_entities(row, is_removed);
  });
  add_values(source, measured_, row, is_removed);
}

// Root rows that come with these changes have not sought a partner yet.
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
  if (has_rows_) add_touches(change);
}

void OutlierEngine::submit_changes() {
  const double* values = values_.data();
  for (size_t i = 0; i < rows_.size(); i++)
    rows_[i].values = std::exchange(values, values + definition_.summable[rows_[i].source].count);
  run([&](rs_sampler core) { return rs_outliers_stage(core, rows_.data(), rows_.size()); });
  for (int i = 0; i < definition_.entity_count; i++)
    index_.run(core_.allocator, index_.entities[i], [&](rs_sampler core) {
      return rs_entities_stage(core, entity_rows_[i].data(), entity_rows_[i].size());
    });
  for (size_t i = 0; i < touches_.size(); i++)
    index_.run_on_all(core_.allocator, [&](rs_sampler core) {
      return rs_thin_touch(core, touches_[i].baserel, touches_[i].key);
    });
}

bool OutlierEngine::needs_join() {
  if ((index_.complete & definition_.root_source()) == 0) return false;
  const rs_outlier_stats stats = index_.stats(core_.allocator);
  bool is_settled = stats.is_settled;
  for (int i = 0; i < definition_.entity_count; i++)
    is_settled &= index_.entity_stats(core_.allocator, i).is_settled;
  return !is_settled && stats.root_rows > definition_.sample_size;
}

ErrorData* OutlierEngine::join(Snapshot snapshot, TimestampTz deadline) {
  constexpr int kRowsBetweenClockReads = 256;
  const auto join_stale = [&] {
    OpenRelations tables(definition_, core_);
    RowJoiner joiner(definition_, core_, tables);
    int rows = 0;
    const auto join_part = [&](const rs_ref& part) {
      const auto call = [&](auto body) { return index_.run(core_.allocator, part, body); };
      rs_task task;
      while (call([&](rs_sampler core) { return rs_thin_work(core, &task); }) == RS_PROPOSAL) {
        CHECK_FOR_INTERRUPTS();
        if (++rows % kRowsBetweenClockReads == 0 && GetCurrentTimestamp() > deadline) return false;
        RowJoiner::Result result;
        const bool is_joined = joiner.join({&core_.allocator, part}, task, snapshot, result);
        call([&](rs_sampler core) {
          return rs_thin_join(core, is_joined ? result.row.data() : nullptr, result.sought,
                              result.keys.data());
        });
      }
      return true;
    };
    bool has_time = join_part(index_.sampler);
    for (const rs_ref& part : index_.entities) has_time = has_time && join_part(part);
    tables.close();
  };
  return try_in_subxact([&] {
    in_scratch_context([&] { in_sandbox(definition_.owner, definition_.time, join_stale); });
  });
}

EntitySummary summarize_entities(const Definition& definition, OutlierIndex& index,
                                 rs_allocator& allocator) {
  EntitySummary all{};
  for (int i = 0; i < definition.entity_count; i++) {
    const rs_entity_stats own = index.entity_stats(allocator, i);
    all.bytes += own.bytes;
    if ((index.complete & definition.root_source()) == 0) continue;
    all.rows += own.rows;
    all.left_out += own.left_out;
    all.wants_scan |= own.wants_scan;
  }
  return all;
}

const char* describe_failure(rs_status failure) {
  switch (failure) {
    case RS_NO_MEMORY: return "they do not fit under rsjoin.max_memory, or into shared memory";
    case RS_MISSING_ROW: return "a deleted row was not among them";
    default: return psprintf("the sampler stopped with status %d", static_cast<int>(failure));
  }
}

}  // namespace rsjoin

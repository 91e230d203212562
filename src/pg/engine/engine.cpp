#include "pg/engine/engine.h"

#include "pg/image/batch_writer.h"
#include "pg/support/table_scan.h"

extern "C" {
#include "storage/bufmgr.h"
}

namespace rsjoin {

void Engine::stage(const char* records, size_t size, Oid last_trigger) {
  begin_changes(size / ChangeRecord::kHeader);
  if (observer_ != nullptr) observer_->begin_changes();
  std::array<int64, RS_MAX_BASERELS> growth{};
  const auto counts = [&](const ChangeRecord& record) {
    CHECK_FOR_INTERRUPTS();
    return record.trigger <= last_trigger &&
           definition_.tables[record.table].is_fed_by(record.trigger);
  };
  for_each_change(records, size, counts, [&](const ChangeRecord& from, const ChangeRecord& to) {
    const int table = std::max(from.table, to.table);  // an absent version has 0
    growth[table] += (to.row.data != nullptr ? 1 : 0) - (from.row.data != nullptr ? 1 : 0);
    const RowChange change{table, from, to, from.operation == RecordKind::kReplace};
    add_change(change);
    if (observer_ != nullptr) observer_->add_change(change);
  });
  submit_changes();
  if (observer_ != nullptr) observer_->submit_changes();
  for (int table = 0; table < definition_.table_count; table++)
    core_.table_rows[table] += growth[table];
}

void Engine::stage_leaf(int table, const LeafTable& leaf, double share, double* progress) {
  constexpr int kBatchBytes = 32 << 10;
  Relation relation = opener_.open_table(leaf.relation);
  const double start = progress != nullptr ? *progress : 0;
  const double blocks = std::max<BlockNumber>(RelationGetNumberOfBlocks(relation), 1);
  const LeafLayout leaf_layout =
      find_leaf_layout(definition_.tables[table], table, leaf.relation, leaf.trigger);
  StringInfoData records;
  initStringInfo(&records);
  scan_table(relation, snapshot_, [&](TupleTableSlot* slot) {
    const RowEncoder row(leaf_layout, slot);
    if (records.len + row.most_bytes() >= static_cast<size_t>(records.maxlen))
      enlargeStringInfo(&records, static_cast<int>(std::min(row.most_bytes(), MaxAllocSize)));
    opener_.with_toast_locked(relation, leaf_layout, slot, [&] {
      records.len += static_cast<int>(row.write(RecordKind::kInsert, records.data + records.len));
    });
    if (records.len < kBatchBytes) return true;
    stage(records.data, std::exchange(records.len, 0));
    if (progress != nullptr)
      *progress =
          start + share * std::min(ItemPointerGetBlockNumberNoCheck(&slot->tts_tid) / blocks, 1.0);
    return true;
  });
  stage(records.data, records.len);
  if (progress != nullptr) *progress = start + share;
  pfree(records.data);
  RelationOpener::close(relation);
}

// While the sample holds the whole join, draws are random rows of the sample itself.
ColumnarRows Engine::draw(int count, const rs_stats& stats, MemoryContext result) {
  const int width = definition_.baserel_count;
  auto* rows = make<rs_value>(size_t{RS_LANES} * width);
  PrivateBatches batches(count, result);
  BatchWriter writer(definition_, !core_.is_thin || stats.threshold == 1);
  for (int drawn = 0; drawn < count && stats.sample_rows != 0;) {
    CHECK_FOR_INTERRUPTS();
    uint32 found = 1;
    if (stats.threshold < 1) {
      found = try_draws(stats, rows);
    } else {
      const auto position = static_cast<uint32>(
          pg_prng_uint64_range(&pg_global_prng_state, 0, stats.sample_rows - 1));
      for (const int baserel : bits(definition_.output_baserels))
        core_.run([&] { return rs_read(core_.sampler, baserel, &position, 1, &rows[baserel]); });
    }
    for (size_t i = 0; i < found && drawn < count; i++, drawn++) {
      writer.add(rows + i * width);
      if (writer.rows() == kBatchRows || drawn + 1 == count) batches.add(writer.finish());
    }
  }
  return batches.rows();
}

Snapshot committed_snapshot() {
  Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
  snapshot->curcid = FirstCommandId;
  return snapshot;
}

}  // namespace rsjoin

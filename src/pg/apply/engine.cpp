#include "pg/apply/engine.h"

namespace rsjoin {

void Core::raise(rs_status status) const {
  if (status == RS_NO_MEMORY) raise_shortage(heap.shortage);
  if (status == RS_OVERFLOW)
    ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
            errmsg("the join is too large to count"),
            errdetail("A count of its rows would overflow 2^%d.", RS_MAX_COUNT_BITS),
            errhint("Check the query for a missing join condition."));
  if (status == RS_TOO_LARGE)
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("the join index is too large"),
            errdetail("One of its arrays would have more than 2^32 entries."));
  if (status == RS_MISSING_ROW)
    ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
            errmsg("a deleted row was not in the join index"),
            errhint("Check that the functions in the query's conditions really are immutable."));
  CHECK_FOR_INTERRUPTS();
  elog(ERROR, "the sampler stopped with status %d", static_cast<int>(status));
}

void Engine::stage(const char* records, size_t size, uint32 rows) {
  int most_keys = 0;
  for (int i = 0; i < definition_.table_count; i++)
    most_keys = std::max(most_keys, list_length(definition_.tables[i].keys));
  if (rows > change_room_) {
    change_room_ = std::max<size_t>(rows, 2 * change_room_);
    changes_ = static_cast<rs_change*>(palloc(change_room_ * sizeof(rs_change)));
    keys_ = static_cast<uint64*>(palloc(change_room_ * most_keys * sizeof(uint64)));
  }

  size_t count = 0;
  for (const char* next = records; next != records + size;) {
    CHECK_FOR_INTERRUPTS();
    Record record = Record::at(next);
    uint64* keys = keys_ + count * most_keys;
    rs_change change{static_cast<uint32>(record.table), 0, keys, {}, {}};
    if (record.operation != Operation::kInsert) change.removed = record.row;
    if (record.operation == Operation::kReplace) record = Record::at(record.end());
    if (record.operation == Operation::kInsert) change.added = record.row;
    // A row that no alias takes is not stored, and so is not deleted either.
    change.aliases = definition_.tables[record.table].is_fed_by(record.trigger)
                         ? evaluator_.admit(record.table, record.row.data, keys)
                         : 0;
    if (change.aliases != 0) changes_[count++] = change;
    next = record.end();
  }
  core_.run([&] { return rs_stage(core_.sampler, changes_, count); });
}

bool Engine::step() {
  constexpr int kProposals = 1024;
  constexpr int kStepMs = 50;  // for a slow predicate
  const TimestampTz start = GetCurrentTimestamp();
  for (int i = 1; i <= kProposals; i++) {
    if (i % 16 == 0 && TimestampDifferenceExceeds(start, GetCurrentTimestamp(), kStepMs)) break;
    CHECK_FOR_INTERRUPTS();
    const rs_status status = core_.run([&] { return rs_work(core_.sampler); });
    if (status != RS_PROPOSAL) return status == RS_OK;
    std::array<rs_value, RS_MAX_ALIASES> row;
    core_.run([&] { return rs_proposal(core_.sampler, row.data()); });
    const bool accept = evaluator_.accepts(row.data());
    core_.run([&] { return rs_answer(core_.sampler, accept); });
  }
  return false;
}

Rows Engine::draw(int count, MemoryContext result) {
  auto* rows = make<rs_value>(size_t{RS_LANES} * definition_.alias_count);
  uint64 random = pg_prng_uint64(&pg_global_prng_state);
  const rs_stats stats = core_.stats();
  // While the reservoir holds the whole join, draws come from there and have been accepted.
  const bool is_held = stats.threshold == 1;
  MemoryContext previous = MemoryContextSwitchTo(result);
  RowsWriter writer(definition_.output_aliases, std::min(count, 1 << 20));
  for (int drawn = 0; drawn < count && stats.sample_rows != 0;) {
    CHECK_FOR_INTERRUPTS();
    uint32 found = 0;
    core_.run([&] { return rs_draw(core_.sampler, &random, rows, &found); });
    for (size_t i = 0; i < found && drawn < count; i++) {
      const rs_value* row = rows + i * definition_.alias_count;
      if (!is_held && !evaluator_.accepts(row)) continue;
      writer.add(row);
      drawn++;
    }
  }
  MemoryContextSwitchTo(previous);
  return writer.finish();
}

}  // namespace rsjoin

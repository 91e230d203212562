#include "pg/apply/engine.h"

namespace rsjoin {

Engine::Engine(const Definition& definition, Core& core)
    : definition_(definition),
      core_(core),
      evaluator_(definition, core),
      scratch_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin branch rows",
                                     ALLOCSET_DEFAULT_SIZES)) {
  for (int number = 0; number < definition.input_count; number++) {
    const Input& input = definition.inputs[number];
    most_keys_ = std::max(most_keys_, list_length(input.keys));
    for (const int alias : bits(input.aliases)) {
      List*& feeds = feeds_[definition.aliases[alias].table];
      feeds = lappend(feeds, &(*make<Feed>() = {number, input.kind == Input::kUnion ? alias : -1}));
      most_feeds_ = std::max(most_feeds_, list_length(feeds));
    }
  }
}

rs_value Engine::as_stored(rs_value row, const Feed& feed) const {
  if (feed.branch < 0 || row.data == nullptr) return row;
  auto* stored = static_cast<char*>(MemoryContextAlloc(scratch_, row.size + size_t{1}));
  *stored = static_cast<char>(feed.branch);
  memcpy(stored + 1, row.data, row.size);
  return {stored, row.size + 1};
}

void Engine::stage(const char* records, size_t size, uint32 rows) {
  if (size_t{rows} * most_feeds_ > change_room_) {
    change_room_ = std::max(size_t{rows} * most_feeds_, 2 * change_room_);
    changes_ = static_cast<rs_change*>(palloc(change_room_ * sizeof(rs_change)));
    keys_ = static_cast<uint64*>(palloc(change_room_ * most_keys_ * sizeof(uint64)));
  }
  MemoryContextReset(scratch_);

  size_t count = 0;
  for (const char* next = records; next != records + size;) {
    CHECK_FOR_INTERRUPTS();
    Record record = Record::at(next);
    const rs_value removed = record.operation != Operation::kInsert ? record.row : rs_value{};
    if (record.operation == Operation::kReplace) record = Record::at(record.end());
    const rs_value added = record.operation == Operation::kInsert ? record.row : rs_value{};
    next = record.end();
    if (!definition_.tables[record.table].is_fed_by(record.trigger)) continue;
    for (const Feed* feed : each<Feed*>(feeds_[record.table])) {
      rs_change& change = changes_[count];
      change.table = feed->input;
      change.removed = as_stored(removed, *feed);
      change.added = as_stored(added, *feed);
      evaluator_.admit((added.data != nullptr ? change.added : change.removed).data, change,
                       keys_ + count * most_keys_);
      // A row that no unit takes is not stored, and so is not deleted either.
      if (change.aliases != 0) count++;
    }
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
    evaluator_.answer();
  }
  return false;
}

Rows Engine::draw(int count, MemoryContext result) {
  auto* rows = make<rs_value>(size_t{RS_LANES} * definition_.unit_count);
  uint64 random = pg_prng_uint64(&pg_global_prng_state);
  const rs_stats stats = core_.stats();
  // While the reservoir holds the whole join, draws come from there and have been accepted.
  const bool is_held = stats.threshold == 1;
  MemoryContext previous = MemoryContextSwitchTo(result);
  RowsWriter writer(definition_.output_units, std::min(count, 1 << 20));
  for (int drawn = 0; drawn < count && stats.sample_rows != 0;) {
    CHECK_FOR_INTERRUPTS();
    uint32 found = 0;
    core_.run([&] { return rs_draw(core_.sampler, &random, rows, &found); });
    for (size_t i = 0; i < found && drawn < count; i++) {
      const rs_value* row = rows + i * definition_.unit_count;
      if (!is_held && !evaluator_.accepts(row)) continue;
      writer.add(row);
      drawn++;
    }
  }
  MemoryContextSwitchTo(previous);
  return writer.finish();
}

}  // namespace rsjoin

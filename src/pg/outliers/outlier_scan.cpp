#include "pg/outliers/outlier_scan.h"

#include "pg/format/number.h"
#include "pg/outliers/outlier_engine.h"
#include "pg/support/locks.h"
#include "pg/support/table_scan.h"

namespace rsjoin {
namespace {

class Scanner {
 public:
  Scanner(const OutlierScan& scan, SamplerHandle& core, OutlierIndex& index)
      : scan_(scan),
        definition_(*scan.definition),
        core_(core),
        index_(index),
        opener_(definition_, core),
        engine_(definition_, core, index),
        scratch_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin outlier scan",
                                       ALLOCSET_DEFAULT_SIZES)),
        values_(make<double>(definition_.summable_count)),
        bounds_(make<rs_column_bounds>(definition_.summable_count)) {}

  // The first rows set the cuts. Where those are much larger than the others, as in a table that is
  // sorted from the largest down, the root is read once more.
  void run() {
    engine_.track(scan_.sources);
    if (scan_.cuts != nullptr)
      call([&](rs_sampler core) { return rs_outliers_raise_cuts(core, scan_.cuts); });
    read(scan_.sources);
    bool can_lower_cuts = false;
    call([&](rs_sampler core) { return rs_outliers_can_lower_cuts(core, &can_lower_cuts); });
    if (!can_lower_cuts) return;
    engine_.track(definition_.root_source());
    read(definition_.root_source());
  }

 private:
  template <class Call>
  void call(Call body) {
    index_.run(core_.allocator, body);
    if (index_.sampler == 0)
      ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
              errmsg("%s", describe_failure(index_.failure)));
  }

  void read(uint32 sources) {
    const auto for_each_leaf = [&](auto visit) {
      for (int table = 0; table < definition_.table_count; table++)
        if (const uint32 own = sources & definition_.tables[table].aliases; own != 0)
          for (const LeafTable* leaf : each<LeafTable*>(definition_.tables[table].leaves))
            opener_.with_table(leaf->relation,
                               [&](Relation relation) { visit(table, *leaf, relation, own); });
    };
    all_blocks_ = 1;
    blocks_done_ = 0;
    for_each_leaf([&](int /*table*/, const LeafTable& /*leaf*/, Relation relation, uint32 /*own*/) {
      all_blocks_ += RelationGetNumberOfBlocks(relation);
    });
    for_each_leaf([&](int table, const LeafTable& leaf, Relation relation, uint32 own) {
      read_leaf(relation,
                find_leaf_layout(definition_.tables[table], table, leaf.relation, leaf.trigger),
                own);
    });
    index_.complete |= sources;
  }

  void read_leaf(Relation relation, const LeafLayout& layout, uint32 sources) {
    constexpr size_t kRowsAtOnce = 1024, kBytesAtOnce = 1 << 20;
    size_t rows = 0, bytes = 0;
    BlockNumber block = 0;
    begin_rows();
    scan_table(relation, scan_.snapshot, [&](TupleTableSlot* slot) {
      in_context(scratch_, [&] {
        for (const int source : bits(sources)) bytes += add_row(source, relation, layout, slot);
      });
      const BlockNumber own = ItemPointerGetBlockNumberNoCheck(&slot->tts_tid);
      const bool is_full = ++rows == kRowsAtOnce || bytes > kBytesAtOnce;
      if (std::exchange(block, own) != own || is_full) check_in(relation, block);
      if (!is_full) return true;
      engine_.submit_changes();
      begin_rows();
      rows = bytes = 0;
      return true;
    });
    engine_.submit_changes();
    blocks_done_ += RelationGetNumberOfBlocks(relation);
  }

  // Returns the size of what it has copied.
  size_t add_row(int source, Relation relation, const LeafLayout& layout, TupleTableSlot* slot) {
    if (measure_in_place(source, layout, slot)) {
      engine_.add_values(source, values_, {}, false);
      return 0;
    }
    const rs_value row = opener_.copy_row(relation, layout, slot).row;
    engine_.add_row(source, row, false);
    return row.size;
  }

  void begin_rows() {
    MemoryContextReset(scratch_);
    engine_.begin_changes();
    for (const int root : bits(definition_.root_source()))
      call([&](rs_sampler core) { return rs_outliers_bounds(core, root, bounds_); });
    for (int i = 0; i < definition_.entity_count; i++)
      highest_hashes_[i] = index_.entity_stats(core_.allocator, i).highest_hash;
  }

  // Most rows need not be copied. False for one that may be held, that has to pass a filter,
  // or that has a value in the TOAST table.
  bool measure_in_place(int source, const LeafLayout& layout, TupleTableSlot* slot) const {
    const bool is_root = bit(source) == definition_.root_source();
    if (is_root && definition_.key_join.filter != NIL) return false;
    const SummableColumns& wanted = definition_.summable[source];
    for (int i = wanted.count; i-- > 0;) {
      bool is_null = false;
      const Datum value = slot_getattr(slot, layout.columns[wanted.columns[i]], &is_null);
      if (!is_null && wanted.types[i] == NUMERICOID && VARATT_IS_EXTERNAL(DatumGetPointer(value)))
        return false;
      values_[i] = is_null ? 0 : double_of(value, wanted.types[i]);
      if (is_root && rs_is_above(values_[i], bounds_[i].cut)) return false;
    }
    for (int i = 0; is_root && i < definition_.entity_count; i++) {
      const EntityColumn& entity = definition_.entities[i];
      bool is_null = false;
      const Datum value = slot_getattr(slot, layout.columns[entity.position], &is_null);
      if (!is_null && ((entity.type->typlen == -1 && VARATT_IS_EXTERNAL(DatumGetPointer(value))) ||
                       entity.hash(value, index_.salt) <= highest_hashes_[i]))
        return false;
    }
    return true;
  }

  void check_in(Relation relation, BlockNumber block) {
    constexpr int kPeriodMs = 2;
    CHECK_FOR_INTERRUPTS();
    const TimestampTz now = GetCurrentTimestamp();
    if (!TimestampDifferenceExceeds(checked_at_, now, kPeriodMs)) return;
    checked_at_ = now;
    if (scan_.yields && has_exclusive_waiter(RelationGetRelid(relation))) {
      core_.blocked_on = RelationGetRelid(relation);
      ereport(ERROR, errcode(ERRCODE_LOCK_NOT_AVAILABLE),
              errmsg("another transaction waits for \"%s\"", RelationGetRelationName(relation)));
    }
    scan_.report(definition_.view, std::min((blocks_done_ + block) / all_blocks_, 1.0));
  }

  const OutlierScan& scan_;
  const Definition& definition_;
  SamplerHandle& core_;
  OutlierIndex& index_;
  RelationOpener opener_;
  OutlierEngine engine_;
  MemoryContext scratch_;  // of the rows that have yet to be submitted
  double* values_;
  rs_column_bounds* bounds_;  // the root's, as of the last rows that were submitted
  std::array<uint64, kMaxEntities> highest_hashes_{};  // likewise
  double all_blocks_ = 1, blocks_done_ = 0;
  TimestampTz checked_at_ = 0;
};

}  // namespace

void OutlierScan::run(SamplerHandle& core, OutlierIndex& index) const {
  Assert(core.allocator.arena == nullptr && (index.tracked & sources) == 0);
  index.salt = salt;
  PushActiveSnapshot(snapshot);
  in_scratch_context([&] {
    in_sandbox(definition->owner, definition->time, [&] { Scanner(*this, core, index).run(); });
  });
  PopActiveSnapshot();
}

}  // namespace rsjoin

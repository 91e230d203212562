// The engine of a full index, which holds every row of the tables that passes its filters.
#include <new>

#include "pg/engine/create_sampler.h"
#include "pg/engine/engine.h"
#include "pg/engine/qual_evaluator.h"

extern "C" {
#include "storage/bufmgr.h"
}

namespace rsjoin {
namespace {

class FullEngine final : public Engine {
 public:
  FullEngine(const Definition& definition, SamplerHandle& core)
      : Engine(definition, core),
        evaluator_(definition, core),
        scratch_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin branch rows",
                                       ALLOCSET_DEFAULT_SIZES)) {
    for (int number = 0; number < definition.input_count; number++) {
      const SamplerTable& input = definition.inputs[number];
      most_keys_ = std::max(most_keys_, list_length(input.keys));
      for (const int alias : bits(input.aliases)) {
        List*& feeds = feeds_[definition.aliases[alias].table];
        feeds =
            lappend(feeds, &(*make<Feed>() = {number, input.kind == Baserel::kUnion ? alias : -1}));
        most_feeds_ = std::max(most_feeds_, list_length(feeds));
      }
    }
  }

  bool needs_moves() const override { return false; }
  bool reads_tables() const override { return false; }

  void load(double* progress) override {
    Assert(core_.is_under_table_locks);
    create_sampler(definition_, core_, seed());
    double total = 0;
    for (const Oid leaf : each<Oid>(definition_.leaves)) total += blocks_of(leaf);
    for (int table = 0; table < definition_.table_count; table++)
      for (const LeafTable* leaf :
           each<LeafTable*>(feeds_[table] != NIL ? definition_.tables[table].leaves : NIL))
        stage_leaf(table, *leaf, blocks_of(leaf->relation) / total, progress);
  }

  bool step() override {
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

 private:
  // An input that a table's rows go to.
  struct Feed {
    int input;
    int branch;  // the alias, if the input is a UNION ALL; otherwise -1
  };

  // A leaf's weight in the progress of a build.
  double blocks_of(Oid leaf) const {
    double blocks = 1;
    opener_.with_table(leaf, [&](Relation table) { blocks += RelationGetNumberOfBlocks(table); });
    return blocks;
  }

  // A UNION ALL stores a byte for the branch before the row.
  rs_value as_stored(rs_value row, const Feed& feed) const {
    if (feed.branch < 0 || row.data == nullptr) return row;
    auto* stored = static_cast<char*>(MemoryContextAlloc(scratch_, row.size + size_t{1}));
    *stored = static_cast<char>(feed.branch);
    memcpy(stored + 1, row.data, row.size);
    return {stored, row.size + 1};
  }

  void begin_changes(size_t most) override {
    if (most * most_feeds_ > change_room_) {
      change_room_ = std::max(most * most_feeds_, 2 * change_room_);
      changes_ = static_cast<rs_change*>(palloc(change_room_ * sizeof(rs_change)));
      keys_ = static_cast<uint64*>(palloc(change_room_ * most_keys_ * sizeof(uint64)));
    }
    MemoryContextReset(scratch_);
    count_ = 0;
  }

  void add_change(const RowChange& change) override {
    if (change.is_in_place) return add(change.table, change.from.row, change.to.row);
    if (change.from.row.data != nullptr) add(change.table, change.from.row, {});
    if (change.to.row.data != nullptr) add(change.table, {}, change.to.row);
  }

  void add(int table, rs_value removed, rs_value added) {
    for (const Feed* feed : each<Feed*>(feeds_[table])) {
      rs_change& change = changes_[count_];
      change.table = feed->input;
      change.removed = as_stored(removed, *feed);
      change.added = as_stored(added, *feed);
      evaluator_.admit((added.data != nullptr ? change.added : change.removed).data, change,
                       keys_ + count_ * most_keys_);
      // A row that no baserel takes is not stored, and so is not deleted either.
      if (change.baserels != 0) count_++;
    }
  }

  void submit_changes() override {
    core_.run([&] { return rs_stage(core_.sampler, changes_, count_); });
  }

  uint32 try_draws(const rs_stats& /*stats*/, rs_value* rows) override {
    const size_t width = definition_.baserel_count;
    uint64 random = pg_prng_uint64(&pg_global_prng_state);
    uint32 found = 0;
    core_.run([&] { return rs_draw(core_.sampler, &random, rows, &found); });
    uint32 accepted = 0;
    for (uint32 i = 0; i < found; i++)
      if (evaluator_.accepts(rows + i * width))
        memmove(rows + accepted++ * width, rows + i * width, width * sizeof *rows);
    return accepted;
  }

  QualEvaluator evaluator_;
  std::array<List*, RS_MAX_BASERELS> feeds_{};  // for each table
  int most_feeds_ = 0, most_keys_ = 0;
  MemoryContext scratch_;
  rs_change* changes_ = nullptr;
  uint64* keys_ = nullptr;
  size_t count_ = 0, change_room_ = 0;
};

}  // namespace

Engine& make_full_engine(const Definition& definition, SamplerHandle& core) {
  return *new (palloc(sizeof(FullEngine))) FullEngine(definition, core);
}

}  // namespace rsjoin

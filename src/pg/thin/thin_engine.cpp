#include "pg/thin/thin_engine.h"

#include <new>

#include "core/rsjoin_thin.h"
#include "pg/thin/row_joiner.h"
#include "pg/thin/tid_space.h"

namespace rsjoin {
namespace {

rs_row_version place_of(const ChangeRecord& record) {
  return {{record.trigger, record.block, record.offset, record.creator}};
}

class ThinEngine final : public Engine {
 public:
  ThinEngine(const Definition& definition, SamplerHandle& core)
      : Engine(definition, core),
        root_table_(definition.aliases[definition.key_join.root].table),
        tables_(definition, core),
        joiner_(definition, core, tables_),
        context_(CurrentMemoryContext),
        scratch_(AllocSetContextCreate(CurrentMemoryContext, "rsjoin thin rows",
                                       ALLOCSET_DEFAULT_SIZES)) {}

  bool needs_moves() const override { return true; }
  bool reads_tables() const override { return true; }

  void load(double* progress) override {
    Assert(core_.is_under_table_locks);
    core_.run([&] {
      return rs_thin_create(&core_.sampler, &core_.allocator, definition_.baserel_count,
                            joiner_.baserel_of(definition_.key_join.root), definition_.sample_size,
                            seed());
    });
    while (!step())
      *progress = static_cast<double>(core_.stats().sample_rows) / definition_.sample_size;
  }

  bool step() override {
    constexpr int kTasks = 256;
    rs_task task;
    for (int i = 0; i < kTasks; i++) {
      CHECK_FOR_INTERRUPTS();
      if (core_.run([&] { return rs_thin_work(core_.sampler, &task); }) == RS_OK) return true;
      if (task.kind == RS_JOIN) {
        RowJoiner::Result result;
        const bool is_joined = joiner_.join(core_.sampler, task, snapshot_, result);
        core_.run([&] {
          return rs_thin_join(core_.sampler, is_joined ? result.row.data() : nullptr, result.sought,
                              result.keys.data());
        });
      } else if (task.kind == RS_FETCH) {
        fetch(task);
      } else {
        const uint64 count = slots().count();
        core_.run([&] { return rs_thin_walk(core_.sampler, count); });
      }
    }
    return false;
  }

  void close() override {
    if (slots_ != nullptr) slots_->close();
    tables_.close();
  }

 private:
  struct ChangedKey {
    uint32 baserel;
    uint64 key;
  };

  // The slots are counted once, since an engine reads the root under one snapshot only.
  TidSpace& slots() {
    Assert(snapshot_ != nullptr);
    if (slots_ == nullptr)
      in_context(context_, [&] {
        slots_ = new (make<TidSpace>()) TidSpace(definition_, root_table_, opener_, snapshot_);
      });
    return *slots_;
  }

  // The record's data is null unless the slot has a row that passes the root's filter.
  ChangeRecord fetch(uint64 slot) {
    ChangeRecord record{};
    TidSpace& root = slots();
    in_context(scratch_, [&] { record = root.fetch(slot); });
    return record.row.data != nullptr && joiner_.passes_filter(record.row.data) ? record
                                                                                : ChangeRecord{};
  }

  void fetch(const rs_task& task) {
    MemoryContextReset(scratch_);
    slots().prefetch(task.slots, task.slot_count);
    for (uint32 i = 0; i < task.slot_count; i++) {
      const ChangeRecord record = fetch(task.slots[i]);
      if (record.row.data == nullptr) continue;
      core_.run([&] { return rs_thin_found(core_.sampler, place_of(record), record.row); });
    }
  }

  void begin_changes(size_t most) override {
    MemoryContextReset(scratch_);
    in_context(scratch_, [&] {
      changes_ = make<rs_root_change>(most);
      touches_ = static_cast<ChangedKey*>(
          palloc(most * __builtin_popcount(joiner_.partners()) * sizeof(ChangedKey)));
    });
    change_count_ = touch_count_ = 0;
  }

  void add_change(const RowChange& change) override {
    for (const int alias : bits(joiner_.partners() & definition_.tables[change.table].aliases)) {
      for (const ChangeRecord* version : {&change.from, &change.to}) {
        ChangedKey& touch =
            touches_[touch_count_] = {static_cast<uint32>(joiner_.baserel_of(alias)), 0};
        if (version->row.data != nullptr && joiner_.key_of(alias, version->row.data, &touch.key))
          touch_count_++;
      }
    }
    if (change.table != root_table_) return;
    const auto place = [&](const ChangeRecord& version) {
      return version.row.data == nullptr || joiner_.passes_filter(version.row.data)
                 ? place_of(version)
                 : rs_row_version{};
    };
    const rs_root_change root{place(change.from), place(change.to), change.to.row,
                              change.from.is_own};
    if (root.from.words[0] != 0 || root.to.words[0] != 0) changes_[change_count_++] = root;
  }

  void submit_changes() override {
    core_.run([&] { return rs_thin_stage(core_.sampler, changes_, change_count_); });
    for (const ChangedKey* touch = touches_; touch != touches_ + touch_count_; touch++)
      core_.run([&] { return rs_thin_touch(core_.sampler, touch->baserel, touch->key); });
  }

  // The tries are limited, since the tables may have been emptied since `stats` were taken.
  uint32 try_draws(const rs_stats& stats, rs_value* rows) override {
    constexpr double kPatience = 200;  // times the tries that a row should take
    const auto count = static_cast<double>(slots().count());
    for (double tries = 0;
         count != 0 && tries < kPatience * (1 + count * stats.threshold / stats.sample_rows);
         tries++) {
      CHECK_FOR_INTERRUPTS();
      MemoryContextReset(scratch_);
      const ChangeRecord record =
          fetch(pg_prng_uint64_range(&pg_global_prng_state, 0, slots().count() - 1));
      if (RowJoiner::Result result;
          record.row.data != nullptr && joiner_.join(record.row, snapshot_, result)) {
        std::copy_n(result.row.begin(), definition_.baserel_count, rows);
        return 1;
      }
    }
    ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
            errmsg("most rows of sample \"%s\" were deleted during the draw",
                   name_of(definition_.view)),
            errhint("Run the statement again."));
  }

  const int root_table_;
  OpenRelations tables_;
  RowJoiner joiner_;
  MemoryContext context_, scratch_;
  TidSpace* slots_ = nullptr;
  rs_root_change* changes_ = nullptr;
  ChangedKey* touches_ = nullptr;
  size_t change_count_ = 0, touch_count_ = 0;
};

}  // namespace

Engine& make_thin_engine(const Definition& definition, SamplerHandle& core) {
  return *new (palloc(sizeof(ThinEngine))) ThinEngine(definition, core);
}

}  // namespace rsjoin

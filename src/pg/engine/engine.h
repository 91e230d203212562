// Drives a core, shared or private, with rows from the queue or from the tables. There is one kind
// of engine for a full index and one for a thin one.
#pragma once

#include "pg/definition/definition.h"
#include "pg/engine/relation_opener.h"
#include "pg/engine/sampler_handle.h"
#include "pg/image/column_batch.h"

namespace rsjoin {

// One row's change. A version that is absent is all zeros, and those of a move have no row.
struct RowChange {
  int table;
  const ChangeRecord &from, &to;
  bool is_in_place;
};

// Is told of each change that an engine stages. submit_changes stages those that were added since
// the last begin_changes, and must not raise.
class ChangeObserver {
 public:
  virtual void begin_changes() = 0;
  virtual void add_change(const RowChange& change) = 0;
  virtual void submit_changes() = 0;

 protected:
  ~ChangeObserver() = default;
};

class Engine {
 public:
  const Definition& definition() const { return definition_; }

  // Whether its index knows a row by its place in the table. Then even an update of no column in
  // use is a change.
  virtual bool needs_moves() const = 0;
  // Whether its steps read the tables. Then they must run under the snapshot of their batch.
  virtual bool reads_tables() const = 0;

  // What the tables are read under from now on. It must see just the changes that have been staged,
  // and those that are about to be.
  void read_under(Snapshot snapshot) { snapshot_ = snapshot; }
  void tell(ChangeObserver& observer) { observer_ = &observer; }

  // Makes the sampler, and does all of the build that needs the tables, under TableLocks.
  // `progress` runs from 0 to 1.
  virtual void load(double* progress) = 0;

  // Stages all the records or, if it raises for any reason but a failure of the core, none. Those
  // of a trigger that does not count are left out: someone added it by hand, or its partition has
  // been attached or detached since the definition was read. So are those of triggers after
  // `last_trigger`.
  void stage(const char* records, size_t size, Oid last_trigger = OID_MAX);
  // Stages an insert for each row of a leaf. Meanwhile `progress` grows by `share`.
  void stage_leaf(int table, const LeafTable& leaf, double share = 0, double* progress = nullptr);

  // Works on the batch for some milliseconds. True once the sample is settled.
  virtual bool step() = 0;

  // Independent uniform rows of the join, in the memory context `result`. A thin index that does
  // not hold its whole join needs only `stats` of the sampler.
  ColumnarRows draw(int count, const rs_stats& stats, MemoryContext result);

  // Lets go of the tables that it has opened.
  virtual void close() {}

 protected:
  Engine(const Definition& definition, SamplerHandle& core)
      : definition_(definition), core_(core), opener_(definition, core) {}
  ~Engine() = default;

  // Each call of stage calls begin_changes with a bound on their number, add_change for each, and
  // submit_changes. Only the last may change the sampler.
  virtual void begin_changes(size_t most) = 0;
  virtual void add_change(const RowChange& change) = 0;
  virtual void submit_changes() = 0;

  // Tries to draw uniform rows from a join that is larger than its sample. Returns how many it has
  // written, from 0 to RS_LANES.
  virtual uint32 try_draws(const rs_stats& stats, rs_value* rows) = 0;

  uint64 seed() const {
    return definition_.has_seed ? definition_.seed : pg_prng_uint64(&pg_global_prng_state);
  }

  const Definition& definition_;
  SamplerHandle& core_;
  RelationOpener opener_;
  Snapshot snapshot_ = nullptr;
  ChangeObserver* observer_ = nullptr;
};

// Allocates in the current memory context.
Engine& make_full_engine(const Definition& definition, SamplerHandle& core);

// A registered snapshot of all that is committed now, without this transaction's own writes.
Snapshot committed_snapshot();

}  // namespace rsjoin

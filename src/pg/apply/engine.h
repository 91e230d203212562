// Drives a core, shared or private, with rows from the queue or from the tables.
#pragma once

#include "pg/apply/evaluator.h"
#include "pg/copy/rows.h"
#include "pg/support/guard.h"

namespace rsjoin {

// Lives inside with_engine.
class Engine {
 public:
  Engine(const Definition& definition, Core& core);

  // Makes the sampler, and stages every row that `snapshot` sees. The leaves must be locked.
  // `progress` runs from 0 to 1.
  void load(Snapshot snapshot, double* progress);

  // Stages all the records or, if it raises for any reason but a failure of the core, none. Those
  // of a trigger that does not count are left out: someone added it by hand, or its partition has
  // been attached or detached since the definition was read.
  void stage(const char* records, size_t size, uint32 rows);

  // Works on the batch for some milliseconds. True once the sample is settled.
  bool step();

  // Independent uniform rows of the join, in the memory context `result`.
  Rows draw(int count, MemoryContext result);

 private:
  // An input that a table's rows go to.
  struct Feed {
    int input;
    int branch;  // the alias, if the input is a UNION ALL; otherwise -1
  };

  rs_value as_stored(rs_value row, const Feed& feed) const;
  void create();
  void scan(int table, const Leaf& leaf, Snapshot snapshot, double share, double* progress);

  const Definition& definition_;
  Core& core_;
  Evaluator evaluator_;
  std::array<List*, RS_MAX_ALIASES> feeds_{};  // for each table
  int most_feeds_ = 0, most_keys_ = 0;
  MemoryContext scratch_;
  rs_change* changes_ = nullptr;
  uint64* keys_ = nullptr;
  size_t change_room_ = 0;
};

// Runs body(engine) in a memory context of its own and, if that takes user code, as the owner.
template <class Body>
void with_engine(const Definition& definition, Core& core, Body body) {
  MemoryContext context =
      AllocSetContextCreate(CurrentMemoryContext, "rsjoin engine", ALLOCSET_DEFAULT_SIZES);
  const auto run = [&] {
    Engine engine(definition, core);
    body(engine);
  };
  in_context(context, [&] {
    definition.runs_code ? in_sandbox(definition.owner, definition.time, run) : run();
  });
  MemoryContextDelete(context);
}

// Locks the leaves of a sample, and returns its definition under those locks. TRUNCATE and rewrites
// are not MVCC-safe, so a snapshot for a scan must be taken after this.
const Definition& lock_leaves(Oid view);

// A registered snapshot of all that is committed now, without this transaction's own writes.
Snapshot committed_snapshot();

}  // namespace rsjoin

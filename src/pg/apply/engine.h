// Drives a core, shared or private, with rows from the queue or from the tables.
#pragma once

#include "pg/apply/evaluator.h"
#include "pg/copy/rows.h"
#include "pg/memory/arena.h"
#include "pg/support/guard.h"

namespace rsjoin {

// A sampler, as this process reaches it. It points into itself, so it stays where it is.
struct Core {
  Heap heap;
  rs_sampler sampler;
  bool* in_core;  // set during a call, and left set by one that fails

  // Runs one call of the core, and raises if that fails. Interrupts wait until it has returned.
  template <class Call>
  rs_status run(Call call) {
    HOLD_INTERRUPTS();
    *in_core = true;
    const rs_status status = call();
    *in_core = status > RS_PROPOSAL;
    RESUME_INTERRUPTS();
    if (status > RS_PROPOSAL) raise(status);
    return status;
  }
  [[noreturn]] void raise(rs_status status) const;

  rs_stats stats() {
    rs_stats stats;
    run([&] { return rs_get_stats(sampler, &stats); });
    return stats;
  }
};

// Lives inside with_engine.
class Engine {
 public:
  Engine(const Definition& definition, Core& core)
      : definition_(definition), core_(core), evaluator_(definition) {}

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
  void create();
  void scan(int table, const Leaf& leaf, Snapshot snapshot, double share, double* progress);

  const Definition& definition_;
  Core& core_;
  Evaluator evaluator_;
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

// Keeps a sample's shared state: builds it, applies the queue, and throws it away on any doubt.
//
// A worker and a reader do this alike. An error is recorded in the sample's status rather than
// raised. A cancel is raised, and leaves the work done so far to the next applier.
#pragma once

#include "pg/apply/engine.h"
#include "pg/shared/registry.h"

namespace rsjoin {

// The holder of a sample's apply lock.
class Applier {
 public:
  // False if `wait` is off and someone else has the lock. An error releases it too.
  bool lock(Oid view, bool wait);
  void unlock();

  // Brings the state up to all that has committed, unless `deadline` passes first. Returns whether
  // the sample is then ready; if not, its status says why.
  bool catch_up(TimestampTz deadline = DT_NOEND);
  // Starts a build, which catch_up finishes.
  void load();
  void discard();

  // Whether a failed sample should report its failure again, rather than try another build.
  bool is_backing_off() const;
  [[noreturn]] void raise_failure() const;

  Entry& entry() const { return *entry_; }
  // Maps the state as it is. A successful catch_up has done so.
  void open_core();
  const Definition& definition() const { return *definition_; }
  Core& core() { return core_; }

 private:
  bool is_outdated();
  bool apply(Engine& engine, TimestampTz deadline);
  bool stage_queue(Engine& engine);
  bool settle(Engine& engine, TimestampTz deadline);
  void begin_change();
  void fail(const ErrorData& error);

  Entry* entry_;
  const Definition* definition_;
  Core core_;
};

}  // namespace rsjoin

// Where a read gets its sample: the shared state, caught up, or else a private build.
#pragma once

#include "pg/apply/applier.h"

namespace rsjoin {

// A core in this process's own memory, freed with its last user.
struct PrivateSample {
  MemoryContext context;
  Core core;
  bool in_core;
  int users;
};
void release(PrivateSample* sample);

// Locks the view, and raises unless it is a sample that the caller may read.
const Definition& check_readable(Oid view);

// Whether a read in this transaction would be private.
bool must_read_privately(const Definition& definition);

// Open, use, close; no client may be waited for in between. An error closes it too, but for a
// private sample, which then lasts until the transaction's end.
class Source {
 public:
  void open(Oid view);
  void close();

  const Definition& definition() const { return *definition_; }
  Core& core() { return private_ != nullptr ? private_->core : applier_.core(); }
  Entry* shared() const { return private_ != nullptr ? nullptr : &applier_.entry(); }
  PrivateSample* private_sample() const { return private_; }

 private:
  bool open_shared(Oid view);

  const Definition* definition_;
  PrivateSample* private_;
  Applier applier_;
};

// Builds a sample for the current statement. On a standby it may be an earlier statement's.
PrivateSample* build_privately(Oid view, const Definition** definition);
// Also forgets the builds of samples that are gone, and after a promotion all.
void forget_standby_build(Oid view);
bool has_own_writes(const Definition& definition);

}  // namespace rsjoin

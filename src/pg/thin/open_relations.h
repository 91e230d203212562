// The tables and indexes that an engine reads between builds, each locked and opened when it is
// first needed.
//
// Waiting for one lock while holding others could make a writer a deadlock's victim. So unless the
// caller has locked the leaves beforehand, a lock that is not free is an error that sets
// Core::blocked_on. So is anything that shows the definition to be out of date. The caller then
// lets go of all, and tries again.
#pragma once

#include "pg/definition/definition.h"
#include "pg/engine/sampler_handle.h"

namespace rsjoin {

class OpenRelations {
 public:
  OpenRelations(const Definition& definition, SamplerHandle& core)
      : definition_(definition), core_(core) {}

  Relation open(Oid relation);
  // Raises unless something holds of a relation that the definition promised.
  void expect(bool holds, Oid relation) const;
  void close();

 private:
  const Definition& definition_;
  SamplerHandle& core_;
  List* opened_ = NIL;
};

}  // namespace rsjoin

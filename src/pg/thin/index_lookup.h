// Finds a partner through its unique index, in whichever partition it may be.
#pragma once

#include "pg/thin/open_relations.h"

namespace rsjoin {

// All calls must be under one snapshot, for which the index is unique and complete; see
// definition/proofs.h. Its scans end when `tables` is closed.
class IndexLookup {
 public:
  // Allocates in the current memory context, also later.
  IndexLookup(const Definition& definition, const RouteStep& step, OpenRelations& tables);

  // The row whose key has these values, none of them NULL, in the current memory context. Its data
  // is null if there is none.
  rs_value find(const Datum* key, Snapshot snapshot);

 private:
  struct Part;
  struct Routing;

  Part* make_part(Oid table, Oid parent_index);
  Routing* make_routing(Relation table, Relation index) const;
  Part* child_of(Part& parent, int number);
  void begin_scan(Part& leaf, Snapshot snapshot);
  static void end_scan(void* part);
  rs_value find_in(Part& part, const Datum* key, Snapshot snapshot);
  rs_value find_in_partitions(Part& parent, const Datum* key, Snapshot snapshot);
  rs_value find_in_leaf(Part& leaf, const Datum* key, Snapshot snapshot);

  const Definition& definition_;
  const RouteStep& step_;
  OpenRelations& tables_;
  MemoryContext context_;
  int width_;
  ScanKey keys_;
  Part* top_ = nullptr;
};

}  // namespace rsjoin

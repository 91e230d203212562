// Finds a partner through its unique index, in whichever partition it may be.
#pragma once

#include "pg/thin/open_relations.h"

namespace rsjoin {

class IndexLookup {
 public:
  // Allocates in the current memory context, also later.
  IndexLookup(const Definition& definition, const RouteStep& step, OpenRelations& tables);

  // The row whose key has these values, none of them NULL, in the current memory context. Its data
  // is null if there is none.
  rs_value find(const Datum* key, Snapshot snapshot);
  void close();

 private:
  struct Part;

  Part* open(Oid table, Oid index, Snapshot snapshot);
  void prepare_routing(Part& part) const;
  Part* child_of(Part& part, int number, Snapshot snapshot);
  rs_value find_in(Part& part, const Datum* key, Snapshot snapshot);

  const Definition& definition_;
  const RouteStep& step_;
  OpenRelations& tables_;
  MemoryContext context_;
  int width_;
  ScanKey keys_;
  Part* top_ = nullptr;
  List* leaves_ = NIL;
};

}  // namespace rsjoin

// Keeps the tables that were opened last open, within the budget of locks.
#pragma once

#include "pg/engine/relation_opener.h"

namespace rsjoin {

class OpenRelations {
 public:
  // Called just before a table is closed, to end what uses it.
  struct Closer {
    void (*call)(void*);
    void* argument;
  };

  // Allocates in the current memory context.
  OpenRelations(const Definition& definition, SamplerHandle& core);

  const RelationOpener& opener() const { return opener_; }

  // As RelationOpener::open_table. Any later call may close the table.
  Relation open(Oid table, Closer closer = {});
  void close();

 private:
  struct Entry {
    Relation table;  // null if the entry is free
    Closer closer;
  };
  static void close(Entry& entry);

  RelationOpener opener_;
  int capacity_;
  Entry* entries_;  // a ring
  int next_ = 0;
};

}  // namespace rsjoin

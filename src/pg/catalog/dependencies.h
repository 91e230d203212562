// Records what was read from the catalogs, so that a later change of it is noticed.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// A hash of values that were read from the catalogs.
struct CatalogHash {
  uint64 hash;
  bool is_own;  // this transaction wrote one of the rows

  void add(uint64 value) {
    hash = hash_bytes_extended(reinterpret_cast<const unsigned char*>(&value), sizeof value, hash);
  }
  void add(const CatalogHash& other) {
    add(other.hash);
    is_own |= other.is_own;
  }
  void note_writer(HeapTuple row) {
    is_own |= TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(row->t_data));
  }
  // Freezing and VACUUM FULL keep the raw xmin, so it changes only when the row does.
  void add_version(HeapTuple row) {
    add(HeapTupleHeaderGetRawXmin(row->t_data));
    note_writer(row);
  }
  bool operator==(const CatalogHash& other) const {
    return hash == other.hash && is_own == other.is_own;
  }
};

// A relation that a result rests on.
struct WatchedRelation {
  Oid relation;
  bool is_touched;  // PostgreSQL has announced that it may have changed
  bool is_leaf;     // a table with storage, which can be checked on its own against `stamp`
  CatalogHash stamp;
};

struct CatalogDependencies {
  CatalogHash stamp;
  List* watches;  // of WatchedRelation

  // Call it before reading of the relation, so that a change in between is not missed.
  WatchedRelation& watch(Oid relation) {
    auto* watch = make<WatchedRelation>();
    watch->relation = relation;
    watches = lappend(watches, watch);
    return *watch;
  }
  // Watches a relation, and returns a copy of its catalog row or null.
  HeapTuple look_up(Oid relation) {
    watch(relation);
    HeapTuple row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
    if (row != nullptr) stamp.note_writer(row);
    return row;
  }
};

}  // namespace rsjoin

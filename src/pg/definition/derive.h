// The steps that make a definition, in their order, and their record of what they read.
#pragma once

#include "pg/definition/definition.h"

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

// A relation that a definition rests on.
struct WatchedRelation {
  Oid relation;
  bool is_touched;  // PostgreSQL has announced that it may have changed
  bool is_leaf;     // and then it can be checked on its own, against
  CatalogHash stamp;
};

struct Derivation : Definition {
  CatalogHash stamp;  // of all that goes into the fingerprint, but for the leaves
  CatalogHash code;   // the part of it that hash_functions gives
  List* watches;
  Oid not_heap;  // a leaf of another access method, if any

  // Call it before reading of the relation, so that a change in between is not missed.
  WatchedRelation& watch(Oid relation);
  // Watches a relation, and returns a copy of its catalog row or null.
  HeapTuple look_up(Oid relation);
};

constexpr const char* kStoreResult = "Store the result in an ordinary table, and sample that.";

// Reduces the query to aliases, sides, conditions and outputs, or refuses it.
void flatten(Derivation& definition, Query* query);
void find_columns(Derivation& definition);
// Finds each table's leaves and their triggers.
void find_leaves(Derivation& definition);
void simplify(Definition& definition);
void find_key_join(Derivation& definition);
void arrange(Shape& shape);
void classify(Definition& definition);

// An index and, if its table is partitioned, those of all the partitions.
List* with_partitions(Oid index);
// Whether a condition on the only table of a query is better asked only about the rows that are
// picked.
bool can_wait(const Definition& definition, Node* condition);
CatalogHash hash_leaf(Oid view, Oid leaf);
// The user's functions that the conditions call, and the enum labels that they may print.
CatalogHash hash_functions(const Definition& definition);

// Null if the view has none.
const ViewOptions* options_of(HeapTuple view);

// Whether a built-in function is stable only because it follows the time settings or an enum's
// labels. `call` is where it is used.
bool is_fixed_by_time_settings(Oid function, Node* call);

}  // namespace rsjoin

// The steps that make a definition, in their order.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Reduces the query to aliases, conditions and outputs, or refuses it.
void flatten(Definition& definition, Query* query);
// Sorts the conditions into keys, filters and the predicate, and finds the columns in use.
void classify(Definition& definition);
// Finds each table's leaves and their triggers.
void find_leaves(Definition& definition);
// Adds the functions that the conditions call to the fingerprint.
void track_functions(Definition& definition);

// The action of a rule; null if there is none. With a definition, its version is tracked.
Query* rule_action(Oid relation, const char* rule, Definition* definition);

// A copy of a relation's catalog row, or null. Its changes will invalidate the definition.
HeapTuple watch_relation(Definition& definition, Oid relation);

inline void track(Definition& definition, uint64 value) {
  definition.fingerprint = hash_bytes_extended(reinterpret_cast<const unsigned char*>(&value),
                                               sizeof value, definition.fingerprint);
}

inline void note_writer(Definition& definition, HeapTuple row) {
  definition.own_ddl |= TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(row->t_data));
}

// Freezing and VACUUM FULL keep the raw xmin, so it changes only when the row does.
inline void track_version(Definition& definition, HeapTuple row) {
  track(definition, HeapTupleHeaderGetRawXmin(row->t_data));
  note_writer(definition, row);
}

}  // namespace rsjoin

// The constraints that a definition rests on: the unique indexes behind a key join or a dropped
// LEFT JOIN, and the NOT NULL columns behind a NOT EXISTS.
//
// A constraint vouches only for the rows as they were when it was made, and later. An older
// snapshot may see duplicates or NULLs, and so may one that leaves out the writes of the
// transaction that made it. A new index may also lack the older versions of updated rows.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Whether the snapshot sees the command that wrote a catalog row.
bool sees_writer(Snapshot snapshot, HeapTuple row);
// Whether this transaction has created the relation.
bool is_own_creation(Oid relation);

// The tables whose unique indexes the definition relies on, as a bit for each table's number.
uint32 looked_up_tables(const Definition& definition);
// Whether all these constraints vouch for the rows that the snapshot sees.
bool proofs_hold(const Definition& definition, Snapshot snapshot);
// Whether this transaction has made one of the constraints, so that other transactions do not have
// this definition.
bool has_own_proofs(const Definition& definition);

// The same sample, but for a full index that needs no constraint, in the current memory context.
// Null if that cannot be had. The query's views must be locked.
const Definition* without_proofs(const Definition& definition, Snapshot snapshot);

}  // namespace rsjoin

// Checks that each row of a sharded join is found on exactly one shard.
#pragma once

#include "pg/definition/definition.h"

namespace rsjoin {

// Raises unless the tables are sharded and joined so that no join row spans two shards.
void check_sharding(const Definition& definition);

// The aliases that are left after the query was simplified.
uint32 live_aliases(const Definition& definition);
// An alias outside all optional sides whose table is spread over the shards. If there is none, as
// when all are Citus's reference tables, the first alias outside them.
int leading_alias(const Definition& definition);
// Whether the shards have only the root, and the coordinator looks the rest up in its own tables.
bool has_local_lookups(const Definition& definition);

// The partition of `table` with the same bounds as a partition of another table; invalid if it has
// none.
Oid matching_partition(Oid table, Oid partition);

}  // namespace rsjoin

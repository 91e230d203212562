// The joins that a NOT NULL foreign key should make lossless: each row has exactly one partner.
//
// Even a validated key can have orphans, which were written while its triggers were off. So these
// functions only choose what to rely on, and the sample's index has the last word at each
// execution.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// Drops from a sample's query those of these baserels that change no row: the ones that are inner
// joined along such a foreign key, or LEFT JOINed by a unique key. Returns the aliases of the inner
// joined ones.
uint32 drop_lookups(FlatQuery& sample, uint32 baserels);

// Makes a statement's LEFT JOINs along such a key inner joins, where the sample has an inner join
// to the same table. Returns their baserels.
uint32 assume_partners(FlatQuery& statement, const FlatQuery& sample);

// Whether the index has found a partner for each row in the joins to these aliases.
bool is_lossless(const struct Definition& sample, const rs_stats& stats, uint32 aliases);

}  // namespace rsjoin

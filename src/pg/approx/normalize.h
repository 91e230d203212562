// Brings flattened joins into one form, whatever their spelling, and takes away the tables that
// make no difference to their rows.
//
// A side that is gone has no parent, and a baserel that is gone has no side. Nothing here changes a
// list in place, so a copy of a cached definition can be worked on.
#pragma once

#include "pg/query/flat_statement.h"
#include "pg/query/unique_lookup.h"

namespace rsjoin {

// In the normal form, constants are folded, LEFT JOINs are chained rather than nested where that
// means the same, and those that always find a partner are inner joins. A statement also
// loses the harmless tables that it does not use.
FlatQuery& normal_sample(const FlatQuery& sample);
FlatStatement& normal_statement(Query* rows, const FlatQuery& sample, ParamListInfo parameters);

// The columns of a validated foreign key, if `conditions` are just its equalities with this
// baserel. Then a row has exactly one partner, unless one of these is NULL.
List* foreign_key_to(const FlatQuery& join, int baserel, const List* conditions);

// Takes away those of these baserels that lose and repeat no row. Returns the others.
uint32 drop_harmless(FlatQuery& join, uint32 baserels);

}  // namespace rsjoin

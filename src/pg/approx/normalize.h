// Brings flattened joins into one form, whatever their spelling, and takes away the tables that
// make no difference to their rows.
//
// A side that is gone has no parent, and a baserel that is gone has no side. Nothing here changes a
// list in place, so a copy of a cached definition can be worked on.
#pragma once

#include "pg/query/sublinks.h"
#include "pg/query/unique_lookup.h"

namespace rsjoin {

// In the normal form, constants are folded, LEFT JOINs are chained rather than nested where that
// means the same, and those that always find a partner are inner joins. A statement also
// loses the harmless tables that it does not use.
Definition& normal_sample(const Definition& sample);
FlatStatement& normal_statement(Query* rows, const Definition& sample, ParamListInfo parameters);

// The sides that are left, but for side 0.
uint32 optional_sides(const Shape& shape);
uint32 own_baserels(const Shape& shape, int side);
inline int alias_of(const Shape& shape, int baserel) {
  return *bits(shape.baserels[baserel].aliases);
}

// How a baserel is found from the `known` ones, by the conditions of its side.
UniqueLookup lookup_of(const Definition& join, int baserel, uint32 known);
// Whether the `known` baserels determine all the `wanted` ones, one after another.
bool are_looked_up(const Definition& join, uint32 wanted, uint32 known);

// The columns of a validated foreign key, if `conditions` are just its equalities with this
// baserel. Then a row has exactly one partner, unless one of these is NULL.
List* foreign_key_to(const Definition& join, int baserel, const List* conditions);

// Takes away those of these baserels that lose and repeat no row. Returns the others.
uint32 drop_harmless(Definition& join, uint32 baserels);

}  // namespace rsjoin

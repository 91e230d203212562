// Rewrites the sides of a flattened query into cheaper ones that give the same rows.
#pragma once

#include "pg/query/flat_query.h"

namespace rsjoin {

// Turns LEFT JOINs into inner joins or NOT EXISTS where that means the same, and drops those that
// nothing uses.
void simplify(FlatQuery& query);

// Drops the LEFT JOINs to unique keys that have only these baserels, and that no other side uses.
void drop_left_joins(FlatQuery& query, uint32 droppable);

// Writes a LEFT JOIN (b LEFT JOIN c) as (a LEFT JOIN b) LEFT JOIN c where that means the same, so
// that the two spellings can be compared.
void chain_left_joins(FlatQuery& query);

// Makes a side part of the inner join around it.
void merge_into_parent(FlatQuery& query, int side);

// Applies `rule` to every optional side, until it returns false for all.
template <class Rule>
void repeat_on_sides(FlatQuery& query, Rule rule) {
  for (bool is_changed = true; std::exchange(is_changed, false);)
    for (const int side : bits(query.optional_sides())) is_changed |= rule(query, side);
}

}  // namespace rsjoin

// The steps that make a definition, in their order, and their record of what they read.
#pragma once

#include "pg/catalog/dependencies.h"
#include "pg/definition/definition.h"

namespace rsjoin {

// A definition while it is being derived. Its `stamp` covers all that goes into the fingerprint,
// but for the leaves.
struct Derivation : Definition, CatalogDependencies {
  CatalogHash code;  // the part of `stamp` that hash_functions gives
  Oid not_heap;      // a leaf of another access method, if any
};

void find_columns(Derivation& definition);
// Finds each table's leaves and their triggers.
void find_leaves(Derivation& definition);
// Moves a LEFT JOIN that uses only an earlier one into that one.
void nest_sides(FlatQuery& query);
void find_key_join(Derivation& definition);
void arrange_sides(FlatQuery& query);
void classify(Definition& definition);
void find_summable_columns(Definition& definition);
void find_entities(Definition& definition, const List* columns);

// Whether a condition on the only table of a query should be part of the predicate rather than a
// filter, so that it runs only on the rows that the sampler picks.
bool can_wait(const Definition& definition, Node* condition);
CatalogHash hash_leaf(Oid view, Oid leaf);
// The user's functions that the conditions call, and the enum labels that they may print.
CatalogHash hash_functions(const Definition& definition);

// Whether a built-in function is stable only because it follows the time settings or an enum's
// labels. `call` is where it is used.
bool is_fixed_by_time_settings(Oid function, Node* call);

}  // namespace rsjoin

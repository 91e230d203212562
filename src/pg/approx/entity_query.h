// Rewrites a query that works on one entity at a time, so that it reads a sample's entities in the
// place of its tables. Its rows are then those of the sampled entities, and no others.
#pragma once

#include "pg/definition/definition.h"
#include "pg/statement/refusal.h"

namespace rsjoin {

// At most how many rows a query has for one entity.
enum class Multiplicity : uint8 {
  kOne,
  kRows,  // as many as the entity has in the sample's join
  kAny
};

struct EntityQuery {
  Query* query;
  List* entity;  // the Vars of its top level that are the entity; the first may be added anywhere
  List* padded;  // those that are the entity too, unless an outer join has made them NULL
  Multiplicity multiplicity;
  // Whether another table or a function multiplies an entity's rows, by what no sample shows.
  bool fans_out;
  // For each time that it reads the entities, two queries: first over those, then over the sample.
  // Each has the entity of every row that meets the same conditions, and a column that is false.
  List* sizes;
  // If it reads them once and groups them at once, a query over the sample with the other keys and
  // then false, and the equality operators of those keys. Otherwise null.
  Query* other_keys;
  List* key_equalities;
  uint32 lossless_aliases;  // as in ViewMatch

  // Whether an expression of its top level is either the entity or NULL.
  bool is_entity(Node* expression) const;
};

// `rows` has neither aggregates nor an order, and is left as it is. Even after a refusal,
// `progress` has the number of its subqueries and joins that were found to keep to the entity.
Refusal write_entity_query(const Query* rows, const Definition& sample, int entity,
                           ParamListInfo parameters, EntityQuery& written, int& progress);

// A preview has one in so many of the sampled entities, chosen by their hash.
constexpr int kEntityPreviewStep = 16;

// The rows of those entities, for a query that write_entity_query has taken. It has the first
// `key_count` columns, and false. Null if it would read a table, which a preview does not spare.
Query* write_entity_preview(const Query* rows, int key_count, const Definition& sample, int entity,
                            ParamListInfo parameters);

// How many times a query reads the root table of a key join.
int count_roots(Query* query, const Definition& sample);

}  // namespace rsjoin

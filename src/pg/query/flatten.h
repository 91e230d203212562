// Inlines views, subqueries, CTEs, joins and sublinks, until only tables, sides, conditions and
// outputs are left.
#pragma once

#include "pg/catalog/dependencies.h"
#include "pg/query/flat_statement.h"
#include "pg/query/unsupported.h"

namespace rsjoin {

// Whose privileges count for the relations that a query names.
struct CheckAsUser {
  Oid user;
  bool by_reader;  // the reader's count as well
};

// These two fill in a zeroed FlatQuery, which is of no use if they return something unsupported.

// For a sample's query.
[[nodiscard]] Unsupported flatten(FlatQuery& flat, Query* query, CheckAsUser rights,
                                  CatalogDependencies& dependencies);
// For a client's statement. Its views must have been expanded, and it must have no CTE.
[[nodiscard]] Unsupported flatten(FlatStatement& flat, Query* query);

}  // namespace rsjoin

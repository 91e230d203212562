// Finds out whether a sample covers a statement's join: whether the statement's rows are the
// sample's, filtered and with at most one partner from each further table.
#pragma once

#include "pg/definition/definition.h"
#include "pg/query/flat_statement.h"

namespace rsjoin {

// How to get the statement's rows from the sample's. The expressions are as ViewColumns::express
// gives them, with the lookups' varnos from `first_lookup` on.
struct ViewMatch {
  const FlatStatement* statement;
  int first_lookup, lookup_count;
  std::array<int, RS_MAX_BASERELS> lookups;  // as baserels of the statement
  // By the statement's sides: WHERE for side 0, and ON for those that are looked up.
  std::array<List*, RS_MAX_BASERELS> conditions;
  List* outputs;
};

// Declines if there is no way.
ViewMatch match_view(Query* rows, const Definition& sample, ParamListInfo parameters);

}  // namespace rsjoin

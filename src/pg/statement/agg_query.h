// An aggregation, taken apart. Its groups are its stage's table, and everything above it, from
// HAVING on, becomes a query over that.
#pragma once

#include "core/estimate/accuracy.h"
#include "pg/statement/query_tree.h"
#include "pg/statement/refusal.h"
#include "pg/statement/result_query.h"

namespace rsjoin {

struct AggQuery {
  // The join. Its columns are the keys, and then each measure's argument and condition. A count's
  // argument is a boolean, unless it has DISTINCT.
  Query* rows;
  // The same with no rollup, which gives only the `row_measures`. It may be `rows` itself, or null.
  Query* plain_rows;
  Bitmapset* row_measures;
  List* keys;          // a TargetEntry for each
  List* group_clause;  // over those
  List* grouping_sets;
  bool are_sets_distinct;
  List* groupings;  // the calls of GROUPING
  List* measures;   // the calls of count, sum, avg and the percentiles

  // In a top-N, the measure that ranks the groups, and otherwise -1.
  int ranking;
  bool are_nulls_first;
  Node* shown;  // LIMIT plus OFFSET

  // For each set of measures that probes combine, the codes of its Summands.
  List* blocks;

  // For any query with the columns of `rows`.
  Node* argument_in(const Query* query, int measure) const {
    return output_of(query, list_length(keys) + 2 * measure + 1);
  }
  Node* condition_in(const Query* query, int measure) const {
    return output_of(query, list_length(keys) + 2 * measure + 2);
  }
};

Measure measure_of(const Aggref* call);

// `levels` are the aggregation and the queries above it, which it rewrites.
Refusal split_aggregation(const List* levels, ParamListInfo parameters, AggQuery& agg,
                          ResultQuery& result);

// Rewrites an aggregation as a query over a subquery that does nothing but group and aggregate.
Refusal separate_aggregation(Query* query, ParamListInfo parameters);

}  // namespace rsjoin

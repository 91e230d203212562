// A series limit keeps only the rows of a chart's top few series:
//
//   SELECT month, country, count(*) FROM t
//   JOIN (SELECT country AS c FROM t GROUP BY 1 ORDER BY count(*) DESC LIMIT 5) top ON country = c
//   GROUP BY 1, 2
//
// The join, or the same as IN, becomes `country = ANY ($n)`. The subquery is then a stage of its
// own, whose rows fill that array.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

constexpr int kMostSeries = 1000;

struct SeriesLimit {
  Query* top;     // until it has become a stage
  int stage;      // from then on
  int parameter;  // the number of the array
  // The columns of `top` that the array has, as they are for one and otherwise as a record.
  List* columns;
  List* types;  // a NULL like each
  // Whether the aggregation groups by them. If not, a group that is on the wrong side of the limit
  // would change the others' numbers, so `top` must be exact.
  bool keeps_series_apart;

  template <class Visit>
  void for_each_node(Visit visit) {
    visit(top), visit(columns), visit(types);
  }
};

// Takes the series limits out of an aggregation, and returns a SeriesLimit for each. Their
// parameters are numbered after `last_parameter`, which it advances.
List* extract_series_limits(Query* aggregation, ParamListInfo parameters, int& last_parameter);

}  // namespace rsjoin

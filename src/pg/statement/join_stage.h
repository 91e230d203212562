// Cuts a query that joins or unites aggregations into a stage for each of those, and one for
// itself.
//
// The joined rows are computed once, with the cells of their estimates beside them. So whatever is
// exact runs once, however often the queries above are probed.
#pragma once

#include "pg/statement/stages.h"

namespace rsjoin {

class StageMaker {
 public:
  // Makes a subquery a stage, after those that it reads, and returns its number. It rewrites the
  // subquery. With a refusal, the stage runs exactly.
  virtual int add(Query* query, const char* name, Refusal refusal) = 0;

  // Whether a sample could answer some stage from this one on.
  bool has_estimable(int first) const {
    for (int number = first; number < list_length(stages); number++)
      if (stage_at(stages, number).agg != nullptr) return true;
    return false;
  }

  List* stages = NIL;

 protected:
  ~StageMaker() = default;
};

// Whether the select list has a sublink that is an aggregation of exactly one row.
bool has_scalar_aggregation(const Query* query);
// Moves such sublinks into the FROM of a query that does not aggregate.
void join_scalar_aggregations(Query* query);

// `levels` are the join or the set operation, and the queries above it. It rewrites them.
Refusal cut_join(const List* levels, StageMaker& maker, Stage& stage);

}  // namespace rsjoin

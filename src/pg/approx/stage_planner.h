// Chooses a sample for each of a statement's aggregations, and plans all its stages.
#pragma once

#include "pg/statement/stages.h"

namespace rsjoin {

struct PlanRequest {
  PlannedStmt* (*planner)(Query*, const char*, int, ParamListInfo);
  const char* text;
  int options;
  ParamListInfo parameters;
  bool is_generic;  // the statement has parameters whose values are not known
};

// Replaces the stages' queries by their plans, and puts the node of estimate_node.h on top of the
// exact plan. Does neither if no Candidate matches.
Refusal plan_stages(PlannedStmt* exact, const PlanRequest& request, const List* stages,
                    const List* candidates);

}  // namespace rsjoin

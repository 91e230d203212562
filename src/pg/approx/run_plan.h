// Runs the plans of an EstimatePlan within the client's statement. The executor's hooks are left
// out, since to other extensions this is all one statement.
#pragma once

#include "pg/approx/estimate_plan.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

// What the planner expects of the exact plan, which is under the statement's top node.
inline double exact_cost(const EState& statement) {
  return statement.es_plannedstmt->planTree->lefttree->total_cost;
}

// Starts a plan, calls `use` with it, and ends it.
template <class Use>
void with_executor(PlannedStmt* plan, const EState& statement, int flags, DestReceiver* receiver,
                   QueryEnvironment* tables, Use use) {
  QueryDesc* query =
      CreateQueryDesc(plan, statement.es_sourceText, statement.es_snapshot, InvalidSnapshot,
                      receiver, statement.es_param_list_info, tables, 0);
  standard_ExecutorStart(query, flags);
  use(query);
  if ((flags & EXEC_FLAG_EXPLAIN_ONLY) == 0) standard_ExecutorFinish(query);
  standard_ExecutorEnd(query);
  FreeQueryDesc(query);
}

// Runs a part of the plan that reads the table of groups.
void run_over_groups(PlannedStmt* part, const EstimatePlan& plan, const EState& statement,
                     Tuplestorestate* groups, Tuplestorestate* output);

// The same, but it calls `visit` with the slot of each row of the result.
template <class Visit>
void visit_over_groups(PlannedStmt* part, const EstimatePlan& plan, const EState& statement,
                       Tuplestorestate* groups, Visit visit) {
  Tuplestorestate* output = tuplestore_begin_heap(false, false, work_mem);
  run_over_groups(part, plan, statement, groups, output);
  TupleTableSlot* row = MakeSingleTupleTableSlot(ExecCleanTypeFromTL(part->planTree->targetlist),
                                                 &TTSOpsMinimalTuple);
  while (tuplestore_gettupleslot(output, true, false, row)) {
    CHECK_FOR_INTERRUPTS();
    slot_getallattrs(row);
    visit(*row);
  }
  ExecDropSingleTupleTableSlot(row);
  tuplestore_end(output);
}

// Of a row whose last column is its group's number.
inline size_t group_of(const TupleTableSlot& row) {
  return DatumGetInt64(row.tts_values[row.tts_nvalid - 1]);
}

}  // namespace rsjoin

#include "pg/approx/run_plan.h"

#include "pg/approx/planner_compat.h"

extern "C" {
#include "executor/tstoreReceiver.h"
#include "utils/queryenvironment.h"
}

namespace rsjoin {

void run_over_groups(PlannedStmt* part, const EstimatePlan& plan, const EState& statement,
                     Tuplestorestate* groups, Tuplestorestate* output) {
  QueryEnvironment* tables = create_queryEnv();
  EphemeralNamedRelationData table{{pstrdup(kGroupsName), InvalidOid,
                                    ExecTypeFromExprList(plan.columns), ENR_NAMED_TUPLESTORE, 0},
                                   groups};
  register_ENR(tables, &table);
  DestReceiver* receiver = CreateDestReceiver(DestTuplestore);
  SetTuplestoreDestReceiverParams(receiver, output, CurrentMemoryContext, false, nullptr, nullptr);
  with_executor(part, statement, 0, receiver, tables, compat::run_to_end);
}

}  // namespace rsjoin

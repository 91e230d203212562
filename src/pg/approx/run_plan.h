// Runs the plans of a statement's stages within that statement. The executor's hooks are left out,
// since to other extensions this is all one statement.
#pragma once

#include "pg/statement/planner_compat.h"
#include "pg/statement/result_query.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace rsjoin {

struct Execution {
  const EState& statement;
  ParamListInfo parameters;  // the statement's, and the arrays of its series limits
  double exact_cost;         // what the planner expects of running exactly instead
};

inline double cost_of(const Node* plan) {
  return plan != nullptr ? reinterpret_cast<const PlannedStmt*>(plan)->planTree->total_cost : 0;
}

// Starts a plan, calls `use` with it, and ends it.
template <class Use>
void with_executor(Node* plan, const Execution& execution, int flags, DestReceiver* receiver,
                   QueryEnvironment* tables, Use use) {
  QueryDesc* query = CreateQueryDesc(castNode(PlannedStmt, plan), execution.statement.es_sourceText,
                                     execution.statement.es_snapshot, InvalidSnapshot, receiver,
                                     execution.parameters, tables, 0);
  standard_ExecutorStart(query, flags);
  use(query);
  if ((flags & EXEC_FLAG_EXPLAIN_ONLY) == 0) standard_ExecutorFinish(query);
  standard_ExecutorEnd(query);
  FreeQueryDesc(query);
}

// Runs a plan, and calls `visit` with the slot of each row, in the caller's memory context.
template <class Visit>
void visit_rows(Node* plan, const Execution& execution, QueryEnvironment* tables, Visit visit) {
  struct Receiver : DestReceiver {
    Visit& visit;
    MemoryContext context;
  } receiver{*None_Receiver, visit, CurrentMemoryContext};
  receiver.receiveSlot = [](TupleTableSlot* row, DestReceiver* base) {
    const Receiver& self = *static_cast<Receiver*>(base);
    slot_getallattrs(row);
    in_context(self.context, [&] { self.visit(*row); });
    return true;
  };
  with_executor(plan, execution, 0, &receiver, tables, compat::run_to_end);
}

// `columns` has a NULL like each. Returns the environment, which it makes if that is null.
QueryEnvironment* add_table(QueryEnvironment* tables, const char* name, List* columns,
                            Tuplestorestate* rows);
// For the plans of a ResultQuery.
inline QueryEnvironment* with_table(const ResultQuery& result, Tuplestorestate* rows) {
  return add_table(nullptr, kTableName, result.columns, rows);
}

// Calls `visit` with the slot of each row, whose values it may change.
template <class Visit>
void visit_table(Tuplestorestate* rows, List* columns, Visit visit) {
  TupleTableSlot* row =
      MakeSingleTupleTableSlot(ExecTypeFromExprList(columns), &TTSOpsMinimalTuple);
  tuplestore_select_read_pointer(rows, 0);
  tuplestore_rescan(rows);
  while (tuplestore_gettupleslot(rows, true, false, row)) {
    CHECK_FOR_INTERRUPTS();
    slot_getallattrs(row);
    visit(*row);
  }
  ExecDropSingleTupleTableSlot(row);
}

// Of a row whose last column is its number.
inline size_t number_in(const TupleTableSlot& row) {
  return DatumGetInt64(row.tts_values[row.tts_tupleDescriptor->natts - 1]);
}

// Writes rows that begin as those of a plan do, and end in a number.
class RowWriter {
 public:
  // `columns` has a NULL like each column before the number.
  RowWriter(Tuplestorestate* rows, const List* columns);

  // The values last until `finish`, and may be changed until then.
  void begin(const TupleTableSlot& row);
  void finish(int64 number);

  const int width;  // without the number
  Datum* const values;
  bool* const nulls;

 private:
  Tuplestorestate* rows_;
  TupleDesc columns_;
};

}  // namespace rsjoin

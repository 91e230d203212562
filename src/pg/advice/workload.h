// The statements that the advice is for, and a way to look at each as the role that sent it.
#pragma once

#include "pg/approx/approx.h"
#include "pg/log/statement_log.h"
#include "pg/statement/refusal.h"
#include "pg/support/sandbox.h"
#include "pg/support/subxact.h"

extern "C" {
#include "utils/array.h"
}

namespace rsjoin {

struct Statement {
  Oid role;
  const char* query;  // for the user
  StatementText run;
  double seconds;      // that all its runs would take exactly; 0 until a given one is planned
  bool is_estimated;   // all of it was, when it last ran
  const char* reason;  // why some of it stays exact, or null
  List* needs;         // a Need for each aggregation that a sample could serve
};

// A Statement for each of `queries`, in their order. If that is null, one for each logged statement
// that the user may see, the slowest first.
List* find_workload(ArrayType* queries);

Query* parse_as_role(const Statement& statement);
// The refusal, without its message if that is an error's and may quote what only `role` may read.
Refusal discreet(Refusal refusal, Oid role);

// Calls `body` with the rewritten query, as the statement's role and under its settings. Nothing
// that it does to the database lasts, and an error becomes the refusal.
template <class Body>
Refusal with_statement(const Statement& statement, Body body) {
  Refusal refusal{};
  const ErrorData* error = try_in_subxact(
      [&] {
        XactReadOnly = true;
        in_sandbox(statement.role, kPlainTime, [&] { refusal = body(parse_as_role(statement)); });
      },
      OnSuccess::kRollBack);
  return discreet(error != nullptr ? Refusal{Refusal::kError, error->message} : refusal,
                  statement.role);
}

// Raises unless the current user may run the query, which is left as it is.
PlannedStmt* plan_exactly(const Statement& statement, const Query* query);

}  // namespace rsjoin

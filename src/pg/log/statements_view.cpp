// The view rsjoin_statements, and its reset.
#include "pg/log/statement_log.h"
#include "pg/support/result_set.h"

using namespace rsjoin;

// A reason may name a group of the statement's result. So to see it takes the privileges of the
// statement's role, besides the right to see its text.
RSJOIN_FUNCTION(rsjoin_logged_statements) {
  const ResultSet result(fcinfo);
  for (const LoggedStatement* statement : each<LoggedStatement*>(logged_statements())) {
    int column = 0;
    const auto put = [&](Datum value, bool is_known = true) {
      result.values[column] = value;
      result.nulls[column++] = !is_known;
    };
    const bool is_visible = statement->is_visible();
    put(ObjectIdGetDatum(statement->role));
    put(CStringGetTextDatum(is_visible ? statement->query : "<insufficient privilege>"));
    put(Int64GetDatum(statement->estimated));
    put(Int64GetDatum(statement->exact));
    put(Float8GetDatum(statement->exact_seconds));
    put(ObjectIdGetDatum(statement->sample),
        is_visible && get_rel_name(statement->sample) != nullptr);
    put(Float8GetDatum(statement->error), is_visible && statement->kind != Outcome::kExact);
    put(CStringGetTextDatum(statement->reason),
        is_visible && *statement->reason != '\0' &&
            has_privs_of_role(GetUserId(), statement->role));
    put(TimestampTzGetDatum(statement->run_at));
    result.add_row();
  }
  return 0;
}

RSJOIN_FUNCTION(rsjoin_statements_reset) {
  reset_statement_log();
  PG_RETURN_VOID();
}

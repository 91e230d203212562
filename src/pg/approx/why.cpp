// The function rsjoin_why.
#include "pg/approx/candidates.h"
#include "pg/read/privileges.h"
#include "pg/support/result_set.h"

extern "C" {
#include "rewrite/rewriteHandler.h"
}

namespace rsjoin {
namespace {

Query* analyze(const char* text) {
  const List* statements = raw_parser(text, RAW_PARSE_DEFAULT);
  RawStmt* statement = list_length(statements) == 1 ? linitial_node(RawStmt, statements) : nullptr;
  if (statement == nullptr || !IsA(statement->stmt, SelectStmt) ||
      castNode(SelectStmt, statement->stmt)->intoClause != nullptr)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("query must be one SELECT"));
  Oid* types = nullptr;
  int count = 0;
  return linitial_node(
      Query, QueryRewrite(parse_analyze_varparams(statement, text, &types, &count, nullptr)));
}

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_why) {
  using namespace rsjoin;
  const ResultSet result(fcinfo);
  const auto add = [&](Oid view, const char* reason) {
    result.values[0] = ObjectIdGetDatum(view);
    result.nulls[0] = !OidIsValid(view);
    result.values[1] = BoolGetDatum(reason == nullptr);
    result.values[2] = reason != nullptr ? CStringGetTextDatum(reason) : 0;
    result.nulls[2] = reason == nullptr;
    result.add_row();
  };
  Query* query = analyze(text_to_cstring(PG_GETARG_TEXT_PP(0)));
  List* samples = NIL;
  for (const Oid view : each<Oid>(samples_near(query)))
    if (may_see(view)) samples = lappend_oid(samples, view);
  if (samples == NIL) add(InvalidOid, "no sample that you may read has a table of the query");
  AggQuery agg{};
  for (const Candidate* candidate : each<Candidate*>(try_samples(query, samples, nullptr, agg)))
    add(candidate->view, candidate->refusal.message);
  return 0;
}

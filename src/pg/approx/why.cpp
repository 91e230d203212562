// The function rsjoin_why, which tells for each sample near a query whether it matches, or why not.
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
  const auto add = [&](Oid view, const char* reason, const char* title = nullptr) {
    result.values[0] = ObjectIdGetDatum(view);
    result.nulls[0] = !OidIsValid(view);
    result.values[1] = BoolGetDatum(reason == nullptr);
    if (title != nullptr)
      reason = psprintf("%s: %s", title, reason != nullptr ? reason : "the sample matches");
    result.values[2] = reason != nullptr ? CStringGetTextDatum(reason) : 0;
    result.nulls[2] = reason == nullptr;
    result.add_row();
  };
  Query* query = analyze(text_to_cstring(PG_GETARG_TEXT_PP(0)));
  List* samples = NIL;
  for (const Oid view : each<Oid>(samples_near(query)))
    if (may_see(view)) samples = lappend_oid(samples, view);
  const char* no_sample = "no sample that you may read has a table of the query";
  if (samples == NIL) {
    add(InvalidOid, no_sample);
    return 0;
  }
  List* stages = NIL;
  const List* candidates = try_samples(query, samples, nullptr, stages);
  for (int number = 0; number < std::max(list_length(stages), 1); number++) {
    const char* title = count_aggregations(stages) > 1 ? title_of(stages, number) : nullptr;
    bool has_candidate = false;
    for (const Candidate* candidate : each<Candidate*>(candidates)) {
      if (candidate->stage != number) continue;
      add(candidate->view, candidate->refusal.message, title);
      has_candidate = true;
    }
    if (has_candidate || !stage_at(stages, number).is_aggregation) continue;
    const Refusal refusal = stage_at(stages, number).refusal();
    add(InvalidOid, refusal ? refusal.message : no_sample, title);
  }
  return 0;
}

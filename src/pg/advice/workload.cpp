#include "pg/advice/workload.h"

#include <string_view>

#include "pg/statement/planner_compat.h"

extern "C" {
#include "tcop/tcopprot.h"
}

namespace rsjoin {
namespace {

Statement* given_statement(const char* text) {
  StatementText run{text, {}, nullptr};
  for (size_t i = 0; i < kLoggedSettings.size(); i++)
    run.settings[i] = max_error == 0 && std::string_view(kLoggedSettings[i]) == "rsjoin.max_error"
                          ? "0.05"
                          : pstrdup(GetConfigOption(kLoggedSettings[i], false, false));
  return &(*make<Statement>() = {GetUserId(), text, run, 0, false, nullptr, NIL});
}

// The log has the bytes of a value, and a row's mean something else once its type is altered.
bool may_hold_rows(Oid type) {
  type = getBaseType(type);
  if (const Oid element = get_element_type(type); OidIsValid(element))
    return may_hold_rows(element);
  if (type_is_multirange(type)) return may_hold_rows(get_multirange_range(type));
  return type_is_range(type) ? may_hold_rows(get_range_subtype(type)) : type_is_rowtype(type);
}

// Why a logged statement cannot be tried again here, or null.
const char* obstacle_to(const LoggedStatement& logged) {
  const StatementText& run = logged.slowest;
  if (run.text == nullptr) return "it is too long for the log";
  for (int i = 0; i < run.parameters->numParams; i++) {
    const Oid type = run.parameters->params[i].ptype;
    if (!SearchSysCacheExists1(TYPEOID, ObjectIdGetDatum(type)))
      return "the type of a parameter has been dropped";
    if (may_hold_rows(type)) return "a parameter has a composite type";
  }
  // The statement's names would find this connection's temporary objects first, and their code
  // would then run with the privileges of the statement's role.
  Oid temporary = InvalidOid, toast = InvalidOid;
  GetTempNamespaceState(&temporary, &toast);
  if (OidIsValid(temporary) && !has_privs_of_role(GetUserId(), logged.role))
    return "it is another role's, so ask in a connection that has made no temporary object";
  return nullptr;
}

// The runs that were estimated count too, so that the weights do not shift once advice is followed.
Statement* logged_statement(const LoggedStatement& logged) {
  const auto runs = static_cast<double>(logged.estimated + logged.exact);
  return &(*make<Statement>() = {
               logged.role, logged.query, logged.slowest,
               logged.exact_seconds * runs / static_cast<double>(std::max<int64>(logged.timed, 1)),
               logged.kind == Outcome::kEstimated, obstacle_to(logged), NIL});
}

Node* select_in(Node* statement) {
  if (IsA(statement, PrepareStmt)) return castNode(PrepareStmt, statement)->query;
  if (IsA(statement, DeclareCursorStmt)) return castNode(DeclareCursorStmt, statement)->query;
  return statement;
}

}  // namespace

List* find_workload(ArrayType* queries) {
  List* statements = NIL;
  if (queries != nullptr) {
    ArrayIterator items = array_create_iterator(queries, 0, nullptr);
    Datum item = 0;
    for (bool is_null = false; array_iterate(items, &item, &is_null);)
      if (!is_null) statements = lappend(statements, given_statement(TextDatumGetCString(item)));
    return statements;
  }
  for (const LoggedStatement* logged : each<LoggedStatement*>(logged_statements()))
    if (logged->is_visible() && SearchSysCacheExists1(AUTHOID, ObjectIdGetDatum(logged->role)))
      statements = lappend(statements, logged_statement(*logged));
  list_sort(statements, [](const ListCell* one, const ListCell* other) {
    const double difference = static_cast<Statement*>(lfirst(other))->seconds -
                              static_cast<Statement*>(lfirst(one))->seconds;
    return static_cast<int>(difference > 0) - static_cast<int>(difference < 0);
  });
  return statements;
}

Query* parse_as_role(const Statement& statement) {
  const StatementText& run = statement.run;
  for (size_t i = 0; i < kLoggedSettings.size(); i++)
    set_for_now(kLoggedSettings[i], run.settings[i]);
  set_for_now("client_min_messages", "error");
  const List* parsed = raw_parser(run.text, RAW_PARSE_DEFAULT);
  RawStmt* raw = list_length(parsed) == 1 ? linitial_node(RawStmt, parsed) : nullptr;
  if (raw != nullptr) raw->stmt = select_in(raw->stmt);
  if (raw == nullptr || !IsA(raw->stmt, SelectStmt) ||
      castNode(SelectStmt, raw->stmt)->intoClause != nullptr)
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("it is not one SELECT"));
  const int count = run.parameters != nullptr ? run.parameters->numParams : 0;
  Oid* types = make<Oid>(count);
  for (int i = 0; i < count; i++) types[i] = run.parameters->params[i].ptype;
  return llast_node(Query,
                    pg_analyze_and_rewrite_fixedparams(raw, run.text, types, count, nullptr));
}

Refusal discreet(Refusal refusal, Oid role) {
  if (refusal.code != Refusal::kError || has_privs_of_role(GetUserId(), role)) return refusal;
  return {Refusal::kError, psprintf("it raised an error, which only role \"%s\" may see",
                                    GetUserNameFromId(role, false))};
}

PlannedStmt* plan_exactly(const Statement& statement, const Query* query) {
  PlannedStmt* plan = pg_plan_query(copy_of(query), statement.run.text, CURSOR_OPT_PARALLEL_OK,
                                    statement.run.parameters);
  compat::check_privileges(*plan);
  return plan;
}

}  // namespace rsjoin

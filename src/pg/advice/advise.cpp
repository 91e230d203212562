// The function rsjoin_advise, which writes what was chosen as SQL.
//
// workload.h finds the statements, needs.h a design for each of their aggregations, sizing.h the
// size that each takes, and choice.h those that are worth their memory.
#include "pg/advice/choice.h"
#include "pg/advice/memory_model.h"
#include "pg/advice/sizing.h"
#include "pg/advice/table_statistics.h"
#include "pg/ddl/execute.h"
#include "pg/support/result_set.h"

extern "C" {
#include "commands/defrem.h"
#include "mb/pg_wchar.h"
#include "parser/scansup.h"
}

namespace rsjoin {
namespace {

// The start of a statement and its end, on one line.
const char* abridged(const char* text) {
  constexpr int kHalf = 70;
  StringInfo line = makeStringInfo();
  for (; *text != '\0'; text++)
    if (!scanner_isspace(*text) || (line->len > 0 && line->data[line->len - 1] != ' '))
      appendStringInfoChar(line, scanner_isspace(*text) ? ' ' : *text);
  if (line->len <= 2 * kHalf) return line->data;
  return psprintf("%.*s ... %s", pg_mbcliplen(line->data, line->len, kHalf), line->data,
                  line->data + pg_mbcliplen(line->data, line->len, line->len - kHalf));
}

void add_line(StringInfo text, const char* line) {
  appendStringInfo(text, "%s%s", text->len == 0 ? "" : "\n", line);
}

// A line for each statement that stays exact, wholly or in part.
const char* describe_exact(const List* statements) {
  StringInfo text = makeStringInfo();
  for (const Statement* statement : each<Statement*>(statements)) {
    const char* reason = statement->reason;
    bool is_served_in_part = false;
    for (const Need* need : each<Need*>(statement->needs)) {
      is_served_in_part |= is_served(*need);
      if (reason == nullptr) reason = need->reason;
    }
    if (reason != nullptr && !statement->is_estimated)
      add_line(text, psprintf("Stays exact%s: %s -- %s", is_served_in_part ? " in part" : "",
                              abridged(statement->query), reason));
  }
  return text->data;
}

const char* query_literal(const Design& design) {
  const char* query = design.query();
  return strchr(query, '$') == nullptr ? psprintf("$$\n%s\n$$", query) : quote_literal_cstr(query);
}

const char* entity_array(const Design& design) {
  StringInfo names = makeStringInfo();
  for (const int entity : each<int>(design.entities))
    appendStringInfo(names, "%s%s", names->len == 0 ? "" : ", ",
                     quote_literal_cstr(design.column_name(entity)));
  return psprintf("ARRAY[%s]", names->data);
}

struct Step {
  const char* sql;
  int statements;
  double seconds, bytes;
  StringInfo detail;
};

class StepWriter {
 public:
  StepWriter(const List* statements, Oid function)
      : statements_(statements),
        prefix_(FunctionIsVisible(function) ? ""
                                            : psprintf("%s.", quote_identifier(get_namespace_name(
                                                                  get_func_namespace(function))))) {
  }

  void write(const AdvisedSample& sample) {
    if (sample.advised.size == 0) return;
    const int first = list_length(steps);
    const Design design = sample.design_with(sample.advised);
    const char* name = OidIsValid(sample.view) ? qualified_name(sample.view) : new_name(design);
    write_changes(sample, design, quote_literal_cstr(name));
    if (!OidIsValid(sample.view)) revoke_defaults(design, name, step(first));
    if (list_length(steps) > first)
      step(first).bytes = predicted_bytes(design, sample.advised.size);

    if (list_length(steps) > first && is_sharded_table(design.root()))
      add_line(step(first).detail,
               "Its tables are sharded, so its readers need rsjoin.max_staleness.");

    List* roles = NIL;
    for (const Statement* statement : each<Statement*>(statements_)) {
      const Oid role = statement->role;
      double seconds = 0;
      bool has_need = false, is_news = false;
      for (const Need* need : each<Need*>(statement->needs)) {
        if (need->sample != &sample || !is_served(*need)) continue;
        has_need = true;
        seconds += need->seconds;
        is_news |= !need->is_met_by(sample.now) && !statement->is_estimated;
      }
      if (!has_need) continue;
      const char* grant = grant_for(sample, design, name, role);
      if (grant != nullptr && !list_member_oid(roles, role)) {
        roles = lappend_oid(roles, role);
        add(grant, "Lets a role that sends these statements read the sample.");
      }
      if (!is_news && grant == nullptr) continue;
      step(first).statements++;
      step(first).seconds += seconds;
      add_line(step(first).detail, psprintf("Serves: %s", abridged(statement->query)));
    }
  }

  Step& step(int number) const { return *static_cast<Step*>(list_nth(steps, number)); }
  List* steps = NIL;

 private:
  void add(const char* sql, const char* purpose) {
    steps = lappend(steps, &(*make<Step>() = {sql, 0, 0, 0, makeStringInfo()}));
    add_line(static_cast<Step*>(llast(steps))->detail, purpose);
  }
  void call(const char* function, const char* arguments, const char* purpose) {
    add(psprintf("SELECT %srsjoin_%s(%s);", prefix_, function, arguments), purpose);
  }

  const char* new_name(const Design& design) {
    const Oid schema = schema_for(design);
    for (int number = 1;; number++) {
      char* name = makeObjectName(name_of(design.root()), nullptr,
                                  number == 1 ? "sample" : psprintf("sample%d", number));
      char* qualified = quote_qualified_identifier(get_namespace_name(schema), name);
      if (OidIsValid(get_relname_relid(name, schema)) ||
          SearchSysCacheExists2(TYPENAMENSP, CStringGetDatum(name), ObjectIdGetDatum(schema)) ||
          list_member(names_, makeString(qualified)))
        continue;
      names_ = lappend(names_, makeString(qualified));
      return qualified;
    }
  }

  void write_changes(const AdvisedSample& sample, const Design& design, const char* name) {
    const Extent &now = sample.now, &advised = sample.advised;
    if (!OidIsValid(sample.view))
      return call("create",
                  psprintf("%s, %s, sample_size => %d%s%s", name, query_literal(design),
                           advised.size, design.entities != NIL ? ", entities => " : "",
                           design.entities != NIL ? entity_array(design) : ""),
                  "Makes a sample.");
    if (!bms_equal(advised.columns, now.columns))
      call("replace", psprintf("%s, %s", name, query_literal(design)), "Adds columns to a sample.");
    if (!bms_equal(advised.entities, now.entities))
      call("set_entities", psprintf("%s, %s", name, entity_array(design)),
           "Has a sample hold whole entities.");
    if (advised.size != now.size)
      call("resize", psprintf("%s, %d", name, advised.size), "Makes a sample larger.");
  }

  // ALTER DEFAULT PRIVILEGES may give a new view to roles that cannot read its tables. As a part of
  // the step that makes the view, this runs in the same transaction.
  static void revoke_defaults(const Design& design, const char* name, Step& creation) {
    StringInfo roles = makeStringInfo();
    for (const Oid role : each<Oid>(
             readers_in(get_user_default_acl(OBJECT_TABLE, design.owner, schema_for(design)))))
      if (role != design.owner && !design.reveals_nothing(as_node(design.columns), role))
        appendStringInfo(
            roles, "%s%s", roles->len == 0 ? "" : ", ",
            role == ACL_ID_PUBLIC ? "PUBLIC" : quote_identifier(GetUserNameFromId(role, false)));
    if (roles->len == 0) return;
    creation.sql = psprintf("%s\nREVOKE SELECT ON %s FROM %s;", creation.sql, name, roles->data);
    add_line(creation.detail,
             "Takes back default privileges that would show more than the tables do.");
  }

  // A GRANT of the columns that show the role no more than the tables do. Null if there is none
  // that it lacks.
  static const char* grant_for(const AdvisedSample& sample, const Design& design, const char* name,
                               Oid role) {
    const bool is_new = !OidIsValid(sample.view);
    if (is_new ? has_privs_of_role(role, design.owner)
               : pg_class_aclcheck(sample.view, role, ACL_SELECT) == ACLCHECK_OK)
      return nullptr;
    const char* grantee = quote_identifier(GetUserNameFromId(role, false));
    if (design.reveals_nothing(as_node(design.columns), role))
      return psprintf("GRANT SELECT ON %s TO %s;", name, grantee);
    StringInfo columns = makeStringInfo();
    for (int number = 1; number <= list_length(design.columns); number++)
      if (design.reveals_nothing(design.column(number), role) &&
          (number > list_length(sample.present.columns) ||
           pg_attribute_aclcheck(sample.view, static_cast<AttrNumber>(number), role, ACL_SELECT) !=
               ACLCHECK_OK))
        appendStringInfo(columns, "%s%s", columns->len == 0 ? "" : ", ",
                         quote_identifier(design.column_name(number)));
    return columns->len > 0
               ? psprintf("GRANT SELECT (%s) ON %s TO %s;", columns->data, name, grantee)
               : nullptr;
  }

  const List* statements_;
  const char* prefix_;  // of the extension's functions
  List* names_ = NIL;   // of the new samples
};

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_advise) {
  using namespace rsjoin;
  const ResultSet result(fcinfo);
  const List* statements = find_workload(PG_ARGISNULL(0) ? nullptr : PG_GETARG_ARRAYTYPE_P(0));
  if (statements == NIL && PG_ARGISNULL(0))
    ereport(NOTICE, errmsg("rsjoin_statements has no statement that you may see"),
            errhint("Load rsjoin and set rsjoin.max_error for the dashboard's role, and open the "
                    "dashboard once."));

  // Under a line of context, nothing that is planned counts as a client's own statement.
  ErrorContextCallback context{
      error_context_stack, [](void* /*unused*/) { errcontext("while rsjoin tried a statement"); },
      nullptr};
  error_context_stack = &context;
  const List* samples = find_needs(statements);
  find_sizes(statements);
  choose(statements, samples);
  error_context_stack = context.previous;

  StepWriter writer(statements, fcinfo->flinfo->fn_oid);
  for (const AdvisedSample* sample : each<AdvisedSample*>(samples)) writer.write(*sample);
  if (const char* exact = describe_exact(statements); *exact != '\0' && writer.steps != NIL)
    add_line(writer.step(list_length(writer.steps) - 1).detail, exact);
  else if (*exact != '\0')
    ereport(NOTICE, errmsg("there is no advice"), errdetail("%s", exact));
  for (const Step* step : each<Step*>(writer.steps)) {
    const std::array<Datum, 5> row = {
        CStringGetTextDatum(step->sql), Int32GetDatum(step->statements),
        Float8GetDatum(std::round(1000 * step->seconds) / 1000),
        Int64GetDatum(static_cast<int64>(step->bytes)), CStringGetTextDatum(step->detail->data)};
    std::copy(row.begin(), row.end(), result.values);
    result.add_row();
  }
  return 0;
}

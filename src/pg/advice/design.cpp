#include "pg/advice/design.h"

#include "pg/support/deparse.h"

extern "C" {
#include "commands/defrem.h"
#include "utils/rls.h"
}

namespace rsjoin {
namespace {

// The name itself, or else with a prefix, and then with numbers too.
template <class IsTaken>
const char* free_name(const char* prefix, const char* name, IsTaken is_taken) {
  const char* chosen = name;
  for (int number = prefix != nullptr ? 1 : 2; is_taken(chosen); number++) {
    const char* suffix = number > 1 ? psprintf("%d", number) : nullptr;
    chosen = prefix != nullptr ? makeObjectName(prefix, name, suffix)
                               : makeObjectName(name, nullptr, suffix);
  }
  return chosen;
}

// Whether row security applies to a role. check_enable_rls would take PUBLIC for the current user.
bool hides_rows(Oid relation, Oid role) {
  if (role != ACL_ID_PUBLIC) return check_enable_rls(relation, role, true) == RLS_ENABLED;
  HeapTuple row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
  return row == nullptr || form_of<FormData_pg_class>(row)->relrowsecurity;
}

// Whether a role can read a column in all rows, or without a column can count them.
bool may_read(Oid role, Oid relation, AttrNumber column = InvalidAttrNumber) {
  return !hides_rows(relation, role) &&
         compat::has_schema_privilege(get_rel_namespace(relation), role, ACL_USAGE) &&
         (pg_class_aclcheck(relation, role, ACL_SELECT) == ACLCHECK_OK ||
          (column != InvalidAttrNumber ? pg_attribute_aclcheck(relation, column, role, ACL_SELECT)
                                       : pg_attribute_aclcheck_all(relation, role, ACL_SELECT,
                                                                   ACLMASK_ANY)) == ACLCHECK_OK);
}

}  // namespace

uint32 Design::tables_for(Node* expression) const {
  uint32 used = aliases_in(expression);
  for (int table = table_count; table-- > 1;)
    if ((used & bit(table)) != 0) used |= aliases_in(as_node(tables[table].on));
  return used;
}

int Design::add_table(const Table& table) {
  std::array<int, RS_MAX_BASERELS> varnos{};
  for (int i = 0; i < table_count; i++) varnos[i] = i + 1;
  for (int i = 1; i < table_count; i++) {
    varnos[table_count] = i + 1;
    if (tables[i].relation == table.relation && tables[i].with_children == table.with_children &&
        equal(tables[i].on, renumber_aliases(as_node(table.on), varnos)))
      return i;
  }
  if (table_count == kMostTables) return -1;
  tables[table_count] = table;
  tables[table_count].alias = free_name(nullptr, table.alias, [&](const char* alias) {
    return std::any_of(tables.begin(), tables.begin() + table_count,
                       [&](const Table& other) { return strcmp(other.alias, alias) == 0; });
  });
  return table_count++;
}

int Design::add_column(Node* expression, const char* name) {
  if (name == nullptr) {
    for (int number = 1; number <= list_length(columns); number++)
      if (equal(column(number), expression)) return number;
    const Table& table = tables[castNode(Var, expression)->varno - 1];
    name = free_name(table.alias,
                     get_attname(table.relation, castNode(Var, expression)->varattno, false),
                     [&](const char* wanted) {
                       for (const TargetEntry* other : each<TargetEntry*>(columns))
                         if (strcmp(other->resname, wanted) == 0) return true;
                       return false;
                     });
  }
  columns = lappend(list_copy(columns),
                    makeTargetEntry(reinterpret_cast<Expr*>(expression), 0, pstrdup(name), false));
  return list_length(columns);
}

bool Design::add_columns_of(const Design& other, const Bitmapset* numbers, List*& added) {
  Assert(root() == other.root());
  List* wanted = NIL;
  for (int number = 1; number <= list_length(other.columns); number++)
    if (bms_is_member(number, numbers)) wanted = lappend(wanted, other.column(number));
  std::array<int, RS_MAX_BASERELS> varnos{1};
  for (const int number : bits(other.tables_for(as_node(wanted)) & ~bit(0))) {
    Table table = other.tables[number];
    varnos[number] = table_count + 1;
    table.on = castNode(List, renumber_aliases(as_node(table.on), varnos));
    if ((varnos[number] = add_table(table) + 1) == 0) return false;
  }
  for (Node* expression : each<Node*>(wanted))
    added = lappend_int(added, add_column(renumber_aliases(expression, varnos)));
  return true;
}

// Which rows a sample has depends on its inner joins and its WHERE.
bool Design::reveals_nothing(Node* expression, Oid role) const {
  List* shown = lappend(list_copy(where), expression);
  for (int table = 1; table < table_count; table++)
    if (!tables[table].is_optional) shown = list_concat(shown, tables[table].on);
  for (const int table : bits(tables_for(as_node(shown))))
    shown = list_concat(shown, tables[table].on);
  for (const Var* var : each<Var*>(pull_var_clause(as_node(shown), 0)))
    if (!may_read(role, tables[var->varno - 1].relation, var->varattno)) return false;
  return may_read(role, root());
}

const char* Design::deparsed(Node* expression) const {
  List* names = NIL;
  for (int i = 0; i < table_count; i++) names = lappend(names, makeAlias(tables[i].alias, NIL));
  for (const Var* var : each<Var*>(pull_var_clause(expression, 0)))
    name_column(names, var->varno, var->varattno,
                get_attname(tables[var->varno - 1].relation, var->varattno, false));
  const char* text = nullptr;
  in_sandbox(GetUserId(), kPlainTime, [&] { text = deparse_over(names, expression); });
  return text;
}

const char* Design::from_clause(const char* after_root, const char* condition) const {
  StringInfo text = makeStringInfo();
  const auto add_conditions = [&](const char* keyword, const List* conditions) {
    for (Node* own : each<Node*>(conditions))
      appendStringInfo(text, "%s %s", std::exchange(keyword, " AND"), deparsed(own));
    return keyword;
  };
  for (int i = 0; i < table_count; i++) {
    const Table& table = tables[i];
    const char* name = name_of(table.relation);
    appendStringInfo(
        text, "\n%s %s%s",
        i == 0              ? "FROM"
        : table.is_optional ? "LEFT JOIN"
                            : "JOIN",
        table.with_children ? "" : "ONLY ",
        quote_qualified_identifier(get_namespace_name(get_rel_namespace(table.relation)), name));
    if (strcmp(table.alias, name) != 0)
      appendStringInfo(text, " %s", quote_identifier(table.alias));
    appendStringInfoString(text, i == 0 ? after_root : "");
    add_conditions(" ON", table.on);
  }
  const char* keyword = add_conditions("\nWHERE", where);
  if (condition != nullptr) appendStringInfo(text, "%s %s", keyword, condition);
  return text->data;
}

const char* Design::query() const {
  StringInfo text = makeStringInfo();
  appendStringInfoString(text, "SELECT");
  for (int number = 1; number <= list_length(columns); number++) {
    const Var* var = IsA(column(number), Var) ? castNode(Var, column(number)) : nullptr;
    appendStringInfo(text, "%s %s", number > 1 ? "," : "", deparsed(column(number)));
    if (var == nullptr || strcmp(get_attname(tables[var->varno - 1].relation, var->varattno, false),
                                 column_name(number)) != 0)
      appendStringInfo(text, " AS %s", quote_identifier(column_name(number)));
  }
  return psprintf("%s%s", text->data, from_clause());
}

Definition& Design::definition() const {
  Definition* definition = nullptr;
  in_sandbox(owner, kPlainTime, [&] {
    const char* text = query();
    RawStmt* raw = linitial_node(RawStmt, raw_parser(text, RAW_PARSE_DEFAULT));
    definition = &hypothetical_definition(parse_analyze_fixedparams(raw, text, nullptr, 0, nullptr),
                                          owner, kPlainTime, entities);
    verify(*definition);
  });
  Assert(definition->alias_count == table_count);
  return *definition;
}

List* readers_in(const Acl* grants) {
  List* roles = NIL;
  for (int i = 0; grants != nullptr && i < ACL_NUM(grants); i++)
    if ((ACLITEM_GET_PRIVS(ACL_DAT(grants)[i]) & ACL_SELECT) != 0)
      roles = list_append_unique_oid(roles, ACL_DAT(grants)[i].ai_grantee);
  return roles;
}

Design design_on(const Alias& root, Oid owner) {
  Design design{};
  design.owner = owner;
  design.add_table({root.relation, root.with_children, name_of(root.relation), false, NIL});
  return design;
}

}  // namespace rsjoin

// The checks of a definition that readers and builds need, and writers do not: privileges, where
// the rows are stored, and that conditions always give the same result.
#include "pg/catalog/relations.h"
#include "pg/definition/derive.h"
#include "pg/definition/sharding.h"
#include "pg/query/nullability.h"
#include "pg/support/sandbox.h"

extern "C" {
#include "access/sysattr.h"
#include "access/transam.h"
#include "utils/rls.h"
}

namespace rsjoin {
namespace {

bool may_select(const RelationAccess& access, Oid user) {
  if (pg_class_aclcheck(access.relation, user, ACL_SELECT) == ACLCHECK_OK) return true;
  if (pg_attribute_aclcheck_all(access.relation, user, ACL_SELECT, ACLMASK_ANY) != ACLCHECK_OK)
    return false;
  for (int member = -1; (member = bms_next_member(access.columns, member)) >= 0;) {
    const auto number = static_cast<AttrNumber>(member + FirstLowInvalidHeapAttributeNumber);
    const AclResult result =
        number == 0 ? pg_attribute_aclcheck_all(access.relation, user, ACL_SELECT, ACLMASK_ALL)
                    : pg_attribute_aclcheck(access.relation, number, user, ACL_SELECT);
    if (result != ACLCHECK_OK) return false;
  }
  return true;
}

bool has_row_security(const RelationAccess& access, Oid user) {
  return check_enable_rls(access.relation, user, true) == RLS_ENABLED;
}

[[noreturn]] void deny(const RelationAccess& access, const char* hint) {
  ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
          errmsg("permission denied for %s %s",
                 get_rel_relkind(access.relation) == RELKIND_VIEW ? "view" : "table",
                 name_of(access.relation)),
          errhint("%s", hint));
}

void check_access(const RelationAccess& access) {
  if (!may_select(access, access.user))
    deny(access, psprintf("The sample reads it as role \"%s\". Grant SELECT to that role.",
                          GetUserNameFromId(access.user, false)));
  if (has_row_security(access, access.user))
    refuse(psprintf("tables whose row security applies to the sample's owner (\"%s\")",
                    name_of(access.relation)),
           "Give the sample an owner that bypasses row security, and grant access to the sample "
           "with care.");
}

// Compression keeps a chunk's rows in another place, and leaves an empty shell for us to scan.
void check_rows_are_here(const Definition& definition) {
  scan_foreign_catalog("_timescaledb_catalog", "chunk", [&](auto field) {
    const Datum schema = field("schema_name", NAMEOID);
    const Datum name = field("table_name", NAMEOID);
    if (schema == 0 || name == 0) return;
    const Oid chunk = get_relname_relid(NameStr(*DatumGetName(name)),
                                        get_namespace_oid(NameStr(*DatumGetName(schema)), true));
    if (list_member_oid(definition.leaves, chunk))
      refuse(psprintf("TimescaleDB's chunks (\"%s\")", name_of(chunk)),
             "Compression moves their rows to another table. Sample an ordinary table.");
  });
}

// The first function from `from` on that may give another result another time; invalid if none
// does.
Oid find_mutable_function(Node* expression, Oid from) {
  struct Search {
    Node* call;
    Oid from, found;
  } search{nullptr, from, InvalidOid};
  any_node(expression, [&](Node* node) {
    search.call = node;
    const auto is_mutable = [](Oid function, void* context) {
      Search& state = *static_cast<Search*>(context);
      if (function >= state.from && func_volatile(function) != PROVOLATILE_IMMUTABLE &&
          !is_fixed_by_time_settings(function, state.call))
        state.found = function;
      return OidIsValid(state.found);
    };
    return check_functions_in_node(node, is_mutable, &search);
  });
  return search.found;
}

// Whether anything but a function makes the expression mutable, as CURRENT_DATE does.
bool has_mutable_syntax(Node* expression) {
  return any_node(expression, [](Node* node) {
    return IsA(node, SQLValueFunction) || IsA(node, NextValueExpr) ||
           (compat::is_json_syntax(node) && contain_mutable_functions(node));
  });
}

// The check runs on the planned condition, since planning fills in default arguments, and inlines
// some stable built-in wrappers such as text || integer into immutable calls. A user's own function
// counts as what it is declared to be.
void check_immutable(const FlatQuery& shape, Node* const written) {
  Node* condition = written;
  Oid culprit = find_mutable_function(condition, FirstNormalObjectId);
  if (!OidIsValid(culprit)) {
    condition = planned(condition);
    culprit = find_mutable_function(condition, InvalidOid);
    if (!OidIsValid(culprit) && !has_mutable_syntax(condition)) return;
  }
  refuse(OidIsValid(culprit)
             ? psprintf("conditions that are not immutable (function %s)", get_func_name(culprit))
             : "conditions that are not immutable",
         decides_partners(shape, written)
             ? kStoreResult
             : "Select the columns that the condition needs, and filter the sample instead.");
}

// The select list runs as its reader, so it is not planned here, where its functions' bodies would
// not find their names.
bool is_volatile(Node* expression) {
  return contain_volatile_functions(expression) || any_node(expression, [](Node* node) {
           if (!is_funcclause(node)) return false;
           const FuncExpr* call = castNode(FuncExpr, node);
           HeapTuple row = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(call->funcid));
           if (row == nullptr ||
               form_of<FormData_pg_proc>(row)->pronargs <= list_length(call->args))
             return false;
           return contain_volatile_functions(
               as_node(expand_function_arguments(call->args, false, call->funcresulttype, row)));
         });
}

}  // namespace

void verify(const Definition& definition) {
  if (definition.verified) return;
  for (const RelationAccess* access : each<RelationAccess*>(definition.accesses))
    check_access(*access);
  check_rows_are_here(definition);
  if (definition.is_sharded()) check_sharding(definition);
  in_sandbox(definition.owner, definition.time, [&] {
    for (Node* condition : each<Node*>(definition.conditions))
      check_immutable(definition, condition);
  });
  if (is_volatile(as_node(definition.outputs)))
    refuse("volatile functions", "Leave it out, and apply it to the sample instead.");
  definition.verified = true;
}

void check_complete(const Definition& definition) {
  verify(definition);
  if (OidIsValid(definition.untriggered))
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("sample \"%s\" has no trigger on table \"%s\"", name_of(definition.view),
                   name_of(definition.untriggered)),
            errhint("Call rsjoin_refresh to add it."));
}

const Definition& open_definition(Oid view) {
  LockRelationOid(view, AccessShareLock);
  AcceptInvalidationMessages();
  const Definition& definition = definition_of(view);
  check_complete(definition);
  return definition;
}

// All readers share one sample, so one who may see only a part of a table cannot be given any of
// it.
bool check_readers_access(const Definition& definition, bool raise) {
  for (const RelationAccess* access : each<RelationAccess*>(definition.accesses)) {
    if (!access->by_reader) continue;
    const char* lack = !may_select(*access, GetUserId())        ? "You lack SELECT on it."
                       : has_row_security(*access, GetUserId()) ? "Its row security applies to you."
                                                                : nullptr;
    if (lack == nullptr) continue;
    if (!raise) return false;
    deny(*access, psprintf("Sample \"%s\" reads it through a security_invoker view, so its readers "
                           "must be able to read all of it. %s",
                           name_of(definition.view), lack));
  }
  return true;
}

}  // namespace rsjoin

// The checks that a writer has no use for: the owner's privileges, and immutable conditions.
#include "pg/definition/derive.h"
#include "pg/support/guard.h"

extern "C" {
#include "access/sysattr.h"
#include "access/transam.h"
#include "utils/rls.h"
}

namespace rsjoin {
namespace {

bool may_select(const Access& access) {
  if (pg_class_aclcheck(access.relation, access.user, ACL_SELECT) == ACLCHECK_OK) return true;
  if (pg_attribute_aclcheck_all(access.relation, access.user, ACL_SELECT, ACLMASK_ANY) !=
      ACLCHECK_OK)
    return false;
  for (int member = -1; (member = bms_next_member(access.columns, member)) >= 0;) {
    const auto number = static_cast<AttrNumber>(member + FirstLowInvalidHeapAttributeNumber);
    const AclResult result =
        number == 0
            ? pg_attribute_aclcheck_all(access.relation, access.user, ACL_SELECT, ACLMASK_ALL)
            : pg_attribute_aclcheck(access.relation, number, access.user, ACL_SELECT);
    if (result != ACLCHECK_OK) return false;
  }
  return true;
}

void check_access(const Access& access) {
  if (!may_select(access))
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("permission denied for %s %s",
                   get_rel_relkind(access.relation) == RELKIND_VIEW ? "view" : "table",
                   name_of(access.relation)),
            errhint("The sample reads it as role \"%s\". Grant SELECT to that role.",
                    GetUserNameFromId(access.user, false)));
  if (check_enable_rls(access.relation, access.user, true) == RLS_ENABLED)
    refuse(psprintf("tables whose row security applies to the sample's owner (\"%s\")",
                    name_of(access.relation)),
           "Give the sample an owner that bypasses row security, and grant access to the sample "
           "with care.");
}

// Planning fills in default arguments, and inlines some stable built-in wrappers such as text ||
// integer into immutable calls. A user's own function is taken at its word.
void check_immutable(Node* condition) {
  Oid culprit = InvalidOid;
  const auto find_culprit = [&](Node* expression, Oid from) {
    return any_function(expression, [&](Oid function) {
      if (function >= from && func_volatile(function) != PROVOLATILE_IMMUTABLE) culprit = function;
      return OidIsValid(culprit);
    });
  };
  if (!find_culprit(condition, FirstNormalObjectId)) {
    condition = planned(condition);
    if (!contain_mutable_functions(condition)) return;
    // The comparison around now() is often stable too, but is not what the user should hear about.
    find_culprit(condition, InvalidOid);
    if (any_function(condition, [](Oid function) { return function == F_NOW; })) culprit = F_NOW;
  }
  refuse(OidIsValid(culprit)
             ? psprintf("conditions that are not immutable (function %s)", get_func_name(culprit))
             : "conditions that are not immutable",
         "Select the columns that the condition needs, and filter the sample instead.");
}

}  // namespace

void verify(const Definition& definition) {
  if (definition.verified) return;
  for (const Access* access : each<Access*>(definition.accesses)) check_access(*access);
  in_sandbox(definition.owner, [&] {
    for (Node* condition : each<Node*>(definition.conditions)) check_immutable(condition);
    Node* outputs = as_node(definition.outputs);
    if (contain_volatile_functions(outputs) || contain_volatile_functions(planned(outputs)))
      refuse("volatile functions", "Leave it out, and apply it to the sample instead.");
  });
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

}  // namespace rsjoin

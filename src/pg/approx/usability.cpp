#include "pg/approx/usability.h"

#include "pg/read/privileges.h"
#include "pg/statement/planner_compat.h"

extern "C" {
#include "utils/rls.h"
}

namespace rsjoin {

Refusal lock_if_free(Oid relation) {
  if (ConditionalLockRelationOid(relation, AccessShareLock)) return {};
  return {Refusal::kLocked, psprintf("another transaction has locked \"%s\"", name_of(relation))};
}

Refusal lock_if_free(const Node* plan) {
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(
           plan != nullptr ? reinterpret_cast<const PlannedStmt*>(plan)->rtable : NIL))
    if (const Refusal refusal = OidIsValid(entry->relid) ? lock_if_free(entry->relid) : Refusal{})
      return refusal;
  return {};
}

bool may_show_values(const EState& statement) {
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(statement.es_plannedstmt->rtable))
    if (entry->rtekind == RTE_RELATION && compat::needs_privileges(*entry) &&
        (pg_class_aclcheck(entry->relid, GetUserId(), ACL_SELECT) != ACLCHECK_OK ||
         check_enable_rls(entry->relid, InvalidOid, true) == RLS_ENABLED))
      return false;
  return true;
}

Refusal discreet(Refusal refusal, const EState& statement) {
  if (refusal.code != Refusal::kError || may_show_values(statement)) return refusal;
  return {Refusal::kError, "the estimate raised an error, which may quote what you may not read"};
}

Refusal check_usable(const Definition& sample) {
  Assert(holds_lock(sample.view, AccessShareLock));
  if (!may_see(sample.view) || !check_readers_access(sample, false))
    return {Refusal::kNoPrivilege, "you may not read the sample"};
  for (size_t i = 0; i < sample.time.size(); i++)
    if (strcmp(GetConfigOption(kTimeSettingNames[i], false, false), sample.time[i]) != 0 &&
        depends_on_time_settings(sample))
      return {Refusal::kTimeSettings, psprintf("the sample's conditions run with %s set to %s",
                                               kTimeSettingNames[i], sample.time[i])};
  Refusal refusal{};
  any_node(as_node(list_concat_copy(sample.outputs, sample.conditions)), [&](Node* node) {
    const Oid table = IsA(node, RowExpr) ? get_typ_typrelid(exprType(node)) : InvalidOid;
    return OidIsValid(table) && (refusal = lock_if_free(table));
  });
  return refusal;
}

}  // namespace rsjoin

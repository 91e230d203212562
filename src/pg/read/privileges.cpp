#include "pg/read/privileges.h"

#include "pg/definition/definition.h"

extern "C" {
#include "access/sysattr.h"
}

namespace rsjoin {
namespace {

// A permit: the record of a scan that passed its check, for as long as its executor lives.
struct CheckedScan {
  MemoryContextCallback callback;
  CheckedScan* next;
  MemoryContext executor;
  Oid view;
};
CheckedScan* permits = nullptr;

void withdraw(void* permit) {
  CheckedScan** link = &permits;
  while (*link != permit) link = &(*link)->next;
  *link = (*link)->next;
}

void issue_permit(Oid view, MemoryContext executor) {
  auto* permit = static_cast<CheckedScan*>(MemoryContextAlloc(executor, sizeof(CheckedScan)));
  *permit = {{withdraw, permit, nullptr}, permits, executor, view};
  MemoryContextRegisterResetCallback(executor, &permit->callback);
  permits = permit;
}

bool is_in_range_table(const EState* executor, Oid view) {
  for (const RangeTblEntry* entry : each<RangeTblEntry*>(executor->es_range_table))
    if (entry->relid == view) return true;
  return false;
}

// Whether the calling function is in the same plan as a checked scan of the view. A function's
// fn_mcxt is its executor's memory context, which identifies the plan. An aggregate can also look
// at the plan's range table, which works even where the planner has removed the scan.
bool has_permit(Oid view, FunctionCallInfo call) {
  if (AggCheckCallContext(call, nullptr) != 0 &&
      is_in_range_table(reinterpret_cast<PlanState*>(call->context)->state, view))
    return true;
  for (const CheckedScan* permit = permits; permit != nullptr; permit = permit->next)
    if (permit->view == view && permit->executor == call->flinfo->fn_mcxt) return true;
  return false;
}

Bitmapset* with_column(Bitmapset* columns, int number) {
  return bms_add_member(columns, number - FirstLowInvalidHeapAttributeNumber);
}

bool check_select(Oid view, Oid user, Bitmapset* columns, bool raise) {
  RangeTblEntry* entry = makeNode(RangeTblEntry);
  entry->rtekind = RTE_RELATION;
  entry->relid = view;
  entry->relkind = RELKIND_VIEW;
  entry->rellockmode = AccessShareLock;
  entry->eref = makeAlias(name_of(view), NIL);
  return compat::check_select(entry, user, columns, raise);
}

bool may_select(Oid view, AclMaskHow columns) {
  bool is_gone = false;
  return pg_class_aclcheck_ext(view, GetUserId(), ACL_SELECT, &is_gone) == ACLCHECK_OK ||
         (!is_gone &&
          pg_attribute_aclcheck_all(view, GetUserId(), ACL_SELECT, columns) == ACLCHECK_OK);
}

}  // namespace

void check_caller(Oid view, ReadKind want, FunctionCallInfo call) {
  if (want == ReadKind::kSize && has_permit(view, call)) return;
  LockRelationOid(view, AccessShareLock);
  if (get_rel_relkind(view) != RELKIND_VIEW) require_sample(view);
  Bitmapset* columns = nullptr;
  for (AttrNumber number = 1; want == ReadKind::kRows && get_attname(view, number, true) != nullptr;
       number++)
    columns = with_column(columns, number);
  check_select(view, InvalidOid, columns, true);
}

// The call in a security_invoker sample's view has no owner's mark, so there the view in the range
// table has to do. Its readers must be able to read its tables in any case.
void check_scan(const CallBinding& binding, const List* columns, EState* executor) {
  const Oid view = binding.view;
  LockRelationOid(view, AccessShareLock);
  const bool is_own_view =
      binding.is_labelled && is_in_range_table(executor, view) &&
      (OidIsValid(binding.user) ? binding.user == owner_of(view) : definition_of(view).is_invoker);
  if (!is_own_view) {
    Bitmapset* wanted = nullptr;
    for (const int number : each<int>(columns)) wanted = with_column(wanted, number);
    if (!binding.is_labelled && is_in_range_table(executor, view) && !may_see(view))
      ereport(
          ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
          errmsg("permission denied for view %s", name_of(view)),
          errhint("To read a sample with the rights of another view's owner, run ALTER EXTENSION "
                  "rsjoin UPDATE."));
    check_select(view, binding.user, wanted, true);
    // A view that has only the text of a sample's must not read whichever sample has that label.
    if (binding.is_labelled) raise_lost_query(require_sample(view).label);
  }
  issue_permit(view, executor->es_query_cxt);
}

bool may_see(Oid view) { return may_select(view, ACLMASK_ANY); }

bool may_read_all(Oid view) { return may_select(view, ACLMASK_ALL); }

}  // namespace rsjoin

// Anyone may call rsjoin_rows, but only a call in a sample's own view may rely on the executor's
// check of that view. PostgreSQL does not tell a function which view it is called from. It does
// mark each relation in a view with the owner whose rights apply, and no other query can get that
// mark. So the call has a subquery for its last argument, and the planner hands it to us before it
// does anything else with it.
//
// We put the view and the user in the place of the first and the last argument. The parser never
// gives a call arguments of the wrong types, so these cannot be forged either.
#include "pg/read/call_binding.h"

#include "pg/support/locks.h"

namespace rsjoin {
namespace {

Oid user_of(const FuncExpr* call) {
  Node* argument = static_cast<Node*>(llast(call->args));
  if (!IsA(argument, SubLink)) return InvalidOid;
  Query* query = castNode(Query, castNode(SubLink, argument)->subselect);
  RangeTblEntry* entry =
      query->rtable != NIL ? linitial_node(RangeTblEntry, query->rtable) : nullptr;
  return entry != nullptr && entry->rtekind == RTE_RELATION &&
                 entry->relid ==
                     get_relname_relid(kRightsSequence, get_func_namespace(call->funcid))
             ? compat::checked_as(query, entry)
             : InvalidOid;
}

// An event trigger keeps labels unique. If it was disabled and several samples share one, the view
// that this statement reads is the one that it has locked.
Oid view_of(const char* label) {
  const List* views = samples_labelled(label);
  if (views == NIL) raise_lost_query(label);
  List* locked = NIL;
  for (const Oid view : each<Oid>(views))
    if (list_length(views) == 1 || holds_lock(view, AccessShareLock))
      locked = lappend_oid(locked, view);
  if (list_length(locked) != 1)
    ereport(ERROR, errcode(ERRCODE_AMBIGUOUS_ALIAS),
            errmsg("several samples have the label \"%s\"", label),
            errhint("Call rsjoin_refresh on them."));
  return linitial_oid(locked);
}

bool is_bound(const FuncExpr* call) {
  return exprType(static_cast<Node*>(llast(call->args))) == OIDOID;
}

}  // namespace

Node* bind(const FuncExpr* call) {
  if (list_length(call->args) != kLabelledArguments || is_bound(call)) return nullptr;
  const Const* label = constant(linitial(call->args));
  if (label == nullptr || label->constisnull)
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("the label of a sample must be a constant"), errhint("Read the sample's view."));
  FuncExpr* bound = copy_of(call);
  linitial(bound->args) =
      oid_constant(REGCLASSOID, view_of(TextDatumGetCString(label->constvalue)));
  llast(bound->args) = oid_constant(OIDOID, user_of(call));
  return as_node(bound);
}

CallBinding binding_of(const FuncExpr* call) {
  if (list_length(call->args) != kLabelledArguments)
    return {get_typ_typrelid(call->funcresulttype), InvalidOid, false};
  if (!is_bound(call)) return {InvalidOid, InvalidOid, true};
  return {DatumGetObjectId(constant(linitial(call->args))->constvalue),
          DatumGetObjectId(constant(llast(call->args))->constvalue), true};
}

}  // namespace rsjoin

#include "pg/ddl/event_triggers.h"

#include "pg/ddl/drop.h"
#include "pg/ddl/store_rules.h"
#include "pg/ddl/triggers.h"
#include "pg/state/cleanup.h"
#include "pg/support/subxact.h"

extern "C" {
#include "catalog/dependency.h"
#include "catalog/pg_rewrite.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "rewrite/rewriteSupport.h"
}

namespace rsjoin {
namespace {

bool dropped_something = false;

Oid find(const RangeVar* name) { return RangeVarGetRelid(name, NoLock, true); }

// The view that CREATE OR REPLACE VIEW or CREATE RULE "_RETURN" gives a query, if the current user
// owns it. InvalidOid for any other command.
Oid replaced_view(Node* command) {
  Oid view = InvalidOid;
  if (IsA(command, ViewStmt) && castNode(ViewStmt, command)->replace) {
    const RangeVar* name = castNode(ViewStmt, command)->view;
    view = get_relname_relid(name->relname, RangeVarGetCreationNamespace(name));
  } else if (IsA(command, RuleStmt) &&
             strcmp(castNode(RuleStmt, command)->rulename, ViewSelectRuleName) == 0) {
    view = find(castNode(RuleStmt, command)->relation);
  }
  return OidIsValid(view) && compat::owns_relation(view, GetUserId()) ? view : InvalidOid;
}

// Whether the raw query of such a command begins with FROM rsjoin_rows(...), as a sample's does.
bool looks_like_sample(Node* command) {
  const List* queries = IsA(command, ViewStmt) ? lappend(NIL, castNode(ViewStmt, command)->query)
                                               : castNode(RuleStmt, command)->actions;
  if (queries == NIL || !IsA(linitial(queries), SelectStmt)) return false;
  const List* from = linitial_node(SelectStmt, queries)->fromClause;
  if (from == NIL || !IsA(linitial(from), RangeFunction)) return false;
  const List* first = linitial_node(List, linitial_node(RangeFunction, from)->functions);
  return IsA(linitial(first), FuncCall) &&
         strcmp(strVal(llast(linitial_node(FuncCall, first)->funcname)), "rsjoin_rows") == 0;
}

// Lets the current user add the partitions that the command creates or attaches.
void before_new_partitions(Node* command) {
  const auto allow = [](const RangeVar* name) {
    if (const Oid parent = find(name)) allow_cloning(parent, GetUserId());
  };
  if (IsA(command, CreateStmt) && castNode(CreateStmt, command)->partbound != nullptr) {
    allow(linitial_node(RangeVar, castNode(CreateStmt, command)->inhRelations));
  } else if (IsA(command, AlterTableStmt)) {
    for (const AlterTableCmd* part : each<AlterTableCmd*>(castNode(AlterTableStmt, command)->cmds))
      if (part->subtype == AT_AttachPartition) allow(castNode(AlterTableStmt, command)->relation);
  } else if (IsA(command, CreateSchemaStmt)) {
    // The commands within it fire no event trigger, and run as the schema's owner.
    const CreateSchemaStmt& schema = *castNode(CreateSchemaStmt, command);
    Oid user = InvalidOid;
    int security_context = 0;
    GetUserIdAndSecContext(&user, &security_context);
    const Oid owner = schema.authrole != nullptr ? get_rolespec_oid(schema.authrole, false) : user;
    if (!is_member_of_role(user, owner)) return;
    SetUserIdAndSecContext(owner, security_context | SECURITY_LOCAL_USERID_CHANGE);
    for (Node* element : each<Node*>(schema.schemaElts)) before_new_partitions(element);
    SetUserIdAndSecContext(user, security_context);
  }
}

void before_command(Node* command) {
  // A command that drops the extension also drops the trigger that would call after_drop.
  dropped_something |= IsA(command, DropStmt) || IsA(command, DropOwnedStmt);
  prepare_for_drop(command);
  before_new_partitions(command);
  if (const Oid view = replaced_view(command);
      OidIsValid(view) && is_sample(view) && !looks_like_sample(command))
    lock_for_drop(view);
}

void after_alter(const AlterTableStmt& command) {
  const auto act = [](const RangeVar* name, void (*action)(Oid)) {
    if (const Oid table = find(name)) action(table);
  };
  for (const AlterTableCmd* part : each<AlterTableCmd*>(command.cmds)) {
    const auto is = [&](auto... types) { return ((part->subtype == types) || ...); };
    if (is(AT_EnableTrig, AT_EnableTrigAll, AT_EnableTrigUser)) act(command.relation, fire_always);
    if (is(AT_AttachPartition))
      act(castNode(PartitionCmd, part->def)->name, add_to_local_partitions);
    if (is(AT_DetachPartition, AT_DetachPartitionFinalize))
      act(castNode(PartitionCmd, part->def)->name, drop_detached_clones);
  }
}

// CREATE OR REPLACE VIEW cannot be refused, since restores use it. If it leaves an ordinary view,
// the sample's triggers and the rule with its query go too.
void after_replace(Oid view) {
  SampleCall call{};
  if (read_sample_call(view, &call) &&
      (call.label == nullptr || list_delete_oid(samples_labelled(call.label), view) == NIL))
    return ensure_label(view);
  const Oid rule = get_rewrite_oid(view, kQueryRule, true);
  if (!OidIsValid(rule) && triggered_tables(lappend_oid(NIL, view)) == NIL) return;
  ereport(NOTICE, errmsg("view \"%s\" is no longer a sample", name_of(view)),
          errhint("To give a sample another query, use rsjoin_replace."));
  dropped_something = true;
  lock_for_drop(view);
  drop_triggers_of(view, nullptr);
  const ObjectAddress address = {RewriteRelationId, rule, 0};
  if (OidIsValid(rule)) performDeletion(&address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
}

void after_command(Node* command) {
  if (const Oid view = replaced_view(command)) {
    after_replace(view);
  } else if (IsA(command, AlterTableStmt)) {
    after_alter(*castNode(AlterTableStmt, command));
  } else if (IsA(command, CreateStmt) && castNode(CreateStmt, command)->partbound != nullptr) {
    if (const Oid table = find(castNode(CreateStmt, command)->relation))
      add_to_local_partitions(table);
  } else if (IsA(command, RuleStmt)) {
    // A restore may bring a sample of 0.1.0, or a second one with the same label.
    const RuleStmt& rule = *castNode(RuleStmt, command);
    if (strcmp(rule.rulename, kQueryRule) == 0) ensure_label(find(rule.relation));
  } else if (IsA(command, CreateTrigStmt) &&
             castNode(CreateTrigStmt, command)->constrrel != nullptr) {
    // A trigger from a dump of 0.1.0 has no WHEN condition, and no CREATE TRIGGER can say ALWAYS.
    const Oid table = find(castNode(CreateTrigStmt, command)->relation);
    if (!OidIsValid(table)) return;
    add_conditions(table);
    fire_always(table);
  }
}

// CASCADE stops at the rule that holds a sample's query, so the view has to be dropped here.
void after_drop() {
  dropped_something = true;
  MemoryContext context = CurrentMemoryContext;
  List* views = NIL;
  SPI_connect();
  SPI_execute(
      "SELECT classid, address_names[1], address_names[2], address_names[3]"
      " FROM pg_catalog.pg_event_trigger_dropped_objects() WHERE NOT original",
      true, 0);
  for (uint64 i = 0; i < SPI_processed; i++) {
    const auto field = [&](int number) {
      return SPI_getvalue(SPI_tuptable->vals[i], SPI_tuptable->tupdesc, number);
    };
    if (atooid(field(1)) != RewriteRelationId || strcmp(field(4), kQueryRule) != 0) continue;
    const Oid view = get_relname_relid(field(3), get_namespace_oid(field(2), true));
    if (is_sample(view)) in_context(context, [&] { views = lappend_oid(views, view); });
  }
  SPI_finish();
  drop_samples(views);
}

}  // namespace

// The memory is only a cache, so it does no harm if the transaction then fails to commit.
void clean_up_after_drop() {
  if (std::exchange(dropped_something, false))
    at_pre_commit([] { try_in_subxact(remove_dropped_samples); });
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_on_ddl) {
  using namespace rsjoin;
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("rsjoin_on_ddl must be called as an event trigger"));
  const auto& event = *reinterpret_cast<EventTriggerData*>(fcinfo->context);
  // DETACH CONCURRENTLY ends in a transaction that has no snapshot yet.
  PushActiveSnapshot(GetTransactionSnapshot());
  if (strcmp(event.event, "sql_drop") == 0)
    after_drop();
  else if (strcmp(event.event, "ddl_command_start") == 0)
    before_command(event.parsetree);
  else
    after_command(event.parsetree);
  PopActiveSnapshot();
  PG_RETURN_VOID();
}

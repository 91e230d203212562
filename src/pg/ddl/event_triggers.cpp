// The event triggers, for DDL that touches a sample without naming rsjoin.
#include "pg/ddl/ddl.h"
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

void before_drop(const DropStmt& command) {
  // Dropping the extension takes the trigger for after_drop with it.
  dropped_something = true;
  if (command.removeType != OBJECT_VIEW) return;
  List* samples = NIL;
  for (List* name : each<List*>(command.objects)) {
    const Oid view = find(makeRangeVarFromNameList(name));
    if (is_sample(view) && compat::owns_relation(view, GetUserId()))
      samples = lappend_oid(samples, view);
  }
  lock_for_drop(samples);
}

void around_alter(const AlterTableStmt& command, bool is_done) {
  for (const AlterTableCmd* part : each<AlterTableCmd*>(command.cmds)) {
    const auto is = [&](auto... types) { return ((part->subtype == types) || ...); };
    const auto act = [](const RangeVar* name, void (*action)(Oid)) {
      if (const Oid table = find(name); OidIsValid(table)) action(table);
    };
    if (!is_done && is(AT_AttachPartition)) act(command.relation, allow_cloning);
    if (is_done && is(AT_EnableTrig, AT_EnableTrigAll, AT_EnableTrigUser))
      act(command.relation, fire_always);
    if (is_done && is(AT_DetachPartition, AT_DetachPartitionFinalize))
      act(castNode(PartitionCmd, part->def)->name, drop_clones);
  }
}

// CREATE OR REPLACE VIEW cannot be refused, since restores use it. If it leaves an ordinary view,
// what else there was of the sample goes too.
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
  lock_for_drop(lappend_oid(NIL, view));
  drop_triggers(view, nullptr);
  const ObjectAddress address = {RewriteRelationId, rule, 0};
  if (OidIsValid(rule)) performDeletion(&address, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
}

void around_view(const ViewStmt& command, bool is_done) {
  if (!command.replace) return;
  const Oid view =
      get_relname_relid(command.view->relname, RangeVarGetCreationNamespace(command.view));
  if (!OidIsValid(view) || !compat::owns_relation(view, GetUserId())) return;
  if (is_done) return after_replace(view);
  const List* from =
      IsA(command.query, SelectStmt) ? castNode(SelectStmt, command.query)->fromClause : NIL;
  if (is_sample(view) && (from == NIL || !IsA(linitial(from), RangeFunction)))
    lock_for_drop(lappend_oid(NIL, view));
}

void around_command(Node* command, bool is_done) {
  if (IsA(command, AlterTableStmt)) {
    around_alter(*castNode(AlterTableStmt, command), is_done);
  } else if (IsA(command, ViewStmt)) {
    around_view(*castNode(ViewStmt, command), is_done);
  } else if (IsA(command, RuleStmt)) {
    // A restore may bring a sample of 0.1.0, or a second one with the same label.
    const RuleStmt& rule = *castNode(RuleStmt, command);
    if (strcmp(rule.rulename, kQueryRule) == 0) ensure_label(find(rule.relation));
    if (strcmp(rule.rulename, ViewSelectRuleName) == 0) after_replace(find(rule.relation));
  } else if (IsA(command, CreateTrigStmt)) {
    // Likewise, the triggers in a dump of 0.1.0 have no WHEN condition.
    const CreateTrigStmt& trigger = *castNode(CreateTrigStmt, command);
    if (trigger.constrrel != nullptr) add_conditions(find(trigger.relation));
  } else if (IsA(command, DropStmt)) {
    before_drop(*castNode(DropStmt, command));
  } else if (IsA(command, CreateStmt) && castNode(CreateStmt, command)->partbound != nullptr) {
    const Oid parent = find(linitial_node(RangeVar, castNode(CreateStmt, command)->inhRelations));
    if (OidIsValid(parent)) allow_cloning(parent);
  }
}

// CASCADE stops at the rule that holds the query. The view has to follow it.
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
    if (OidIsValid(view)) in_context(context, [&] { views = lappend_oid(views, view); });
  }
  SPI_finish();

  for (const Oid view : each<Oid>(views)) {
    if (!is_sample(view)) continue;
    ereport(NOTICE, errmsg("drop cascades to sample %s", name_of(view)));
    lock_for_drop(lappend_oid(NIL, view));
    const ObjectAddress address = {RelationRelationId, view, 0};
    performDeletion(&address, DROP_CASCADE, 0);
    CommandCounterIncrement();
  }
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
  else
    around_command(event.parsetree, strcmp(event.event, "ddl_command_end") == 0);
  PopActiveSnapshot();
  PG_RETURN_VOID();
}

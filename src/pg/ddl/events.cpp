// The event triggers, for DDL that touches a sample without naming rsjoin.
#include "pg/ddl/ddl.h"
#include "pg/shared/sweep.h"
#include "pg/support/guard.h"

extern "C" {
#include "catalog/dependency.h"
#include "catalog/pg_rewrite.h"
#include "commands/event_trigger.h"
#include "executor/spi.h"
#include "utils/array.h"
}

namespace rsjoin {
namespace {

bool dropped_something = false;

void before_command(Node* command) {
  // Also for DROP EXTENSION, which takes the trigger for after_drop with it.
  dropped_something = true;
  if (!IsA(command, DropStmt) || castNode(DropStmt, command)->removeType != OBJECT_VIEW) return;
  List* samples = NIL;
  for (List* name : each<List*>(castNode(DropStmt, command)->objects)) {
    const Oid view = RangeVarGetRelid(makeRangeVarFromNameList(name), NoLock, true);
    if (OidIsValid(view) && is_sample(view) && compat::owns_relation(view, GetUserId()))
      samples = lappend_oid(samples, view);
  }
  lock_for_drop(samples);
}

void after_command(Node* command) {
  if (!IsA(command, AlterTableStmt)) return;
  const AlterTableStmt* statement = castNode(AlterTableStmt, command);
  for (const AlterTableCmd* part : each<AlterTableCmd*>(statement->cmds)) {
    if (part->subtype != AT_EnableTrig && part->subtype != AT_EnableTrigAll &&
        part->subtype != AT_EnableTrigUser && part->subtype != AT_ChangeOwner)
      continue;
    const Oid table = RangeVarGetRelid(statement->relation, NoLock, true);
    if (OidIsValid(table)) repair_triggers(table);
    return;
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
void sweep_after_drop() {
  if (std::exchange(dropped_something, false)) attempt(sweep_samples);
}

}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_on_ddl) {
  using namespace rsjoin;
  if (!CALLED_AS_EVENT_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_EVENT_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("rsjoin_on_ddl must be called as an event trigger"));
  const auto& event = *reinterpret_cast<EventTriggerData*>(fcinfo->context);
  if (strcmp(event.event, "ddl_command_start") == 0)
    before_command(event.parsetree);
  else if (strcmp(event.event, "ddl_command_end") == 0)
    after_command(event.parsetree);
  else
    after_drop();
  PG_RETURN_VOID();
}

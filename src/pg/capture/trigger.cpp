// The row trigger and its WHEN condition. They copy columns into the transaction's buffer, and run
// no user code.
#include "pg/capture/buffer.h"
#include "pg/format/row_format.h"
#include "pg/support/guard.h"

extern "C" {
#include "catalog/partition.h"
#include "commands/trigger.h"
#include "nodes/supportnodes.h"
}

namespace rsjoin {
namespace {

// What one trigger feeds. A partition can be several tables at once: itself and its parents.
struct Target {
  uint64 epoch;
  Buffer* buffer;
  const Definition* definition;
  List* origins;
};

// Whether this trigger is the one that counts for its table is left to whoever applies the records.
// To know it would take a look at all the sample's partitions.
List* find_origins(const Definition& definition, Relation leaf, Oid trigger) {
  const Oid relation = RelationGetRelid(leaf);
  const List* ancestors = leaf->rd_rel->relispartition ? get_partition_ancestors(relation) : NIL;
  List* origins = NIL;
  for (int i = 0; i < definition.table_count; i++) {
    const Table& table = definition.tables[i];
    if (table.relation == relation ||
        (table.with_children && list_member_oid(ancestors, table.relation)))
      origins = lappend(origins, &(*make<Origin>() = find_origin(table, i, relation, trigger)));
  }
  return origins;
}

// Null if there is nothing to record.
const Target* find_target(FmgrInfo* call, const TriggerData& event) {
  const Trigger& trigger = *event.tg_trigger;
  if (call->fn_extra == nullptr)
    call->fn_extra = MemoryContextAllocZero(call->fn_mcxt, sizeof(Target));
  auto& target = *static_cast<Target*>(call->fn_extra);
  if (target.epoch != buffer_epoch) {
    target.epoch = buffer_epoch;
    target.buffer = Buffer::of(trigger.tgconstrrelid);
    target.definition = nullptr;
  }
  const Definition* definition = target.buffer != nullptr ? target.buffer->definition() : nullptr;
  if (definition == nullptr) return nullptr;
  if (definition != target.definition) {
    target.definition = definition;
    in_context(call->fn_mcxt, [&] {
      target.origins = find_origins(*definition, event.tg_relation, trigger.tgoid);
    });
  }
  return &target;
}

void record(Buffer& buffer, Operation operation, const RowSource& row) {
  char* out = buffer.reserve(row.most_bytes());
  if (out == nullptr) return;
  // The write itself may not have read a TOASTed value, and must not fail over it.
  if (!row.is_toasted())
    buffer.add(row.write(operation, out));
  else if (attempt([&] { buffer.add(row.write(operation, out)); }) != nullptr)
    buffer.give_up();
}

void capture(Buffer& buffer, const Origin& origin, const TriggerData& event) {
  const RowLayout& table = *origin.layout;
  const RowSource row(origin, event.tg_trigslot);
  if (!TRIGGER_FIRED_BY_UPDATE(event.tg_event)) {
    record(buffer,
           TRIGGER_FIRED_BY_INSERT(event.tg_event) ? Operation::kInsert : Operation::kDelete, row);
    return;
  }
  const RowSource updated(origin, event.tg_newslot);
  bool changed = false;
  bool in_place = true;
  for (int i = 0; i < table.column_count; i++) {
    if (row.same_as(updated, i)) continue;
    changed = true;
    in_place &= !table.columns[i].in_condition;
  }
  if (!changed) {
    char* out = buffer.takes_moves() ? buffer.reserve(2 * Record::kHeader) : nullptr;
    if (out != nullptr)
      buffer.add_move(row.write_header(Operation::kMove, 0, out) +
                      updated.write_header(Operation::kInsert, 0, out + Record::kHeader));
    return;
  }
  record(buffer, in_place ? Operation::kReplace : Operation::kUpdate, row);
  record(buffer, Operation::kInsert, updated);
}

// Anyone can call the WHEN condition, but only a writer may cost the sample a rebuild.
bool is_writing_to(Oid view) {
  bool is_writing = false;
  scan_catalog(TriggerRelationId, InvalidOid, Anum_pg_trigger_tgconstrrelid, view,
               [&](HeapTuple row, Relation /*catalog*/) {
                 is_writing |=
                     holds_lock(form_of<FormData_pg_trigger>(row)->tgrelid, RowExclusiveLock);
               });
  return is_writing;
}

}  // namespace
}  // namespace rsjoin

using namespace rsjoin;

RSJOIN_FUNCTION(rsjoin_capture) {
  if (!CALLED_AS_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("rsjoin_capture must be called as a trigger"));
  const auto& event = *reinterpret_cast<TriggerData*>(fcinfo->context);
  if (!OidIsValid(event.tg_trigger->tgconstrrelid))
    return PointerGetDatum(TRIGGER_FIRED_BY_UPDATE(event.tg_event) ? event.tg_newtuple
                                                                   : event.tg_trigtuple);
  pending_events = std::max<int64>(pending_events - 1, 0);
  if (const Target* target = find_target(fcinfo->flinfo, event))
    for (const Origin* origin : each<Origin*>(target->origins))
      capture(*target->buffer, *origin, event);
  return PointerGetDatum(nullptr);
}

// The trigger's WHEN condition. PostgreSQL remembers each row of a statement until its end, and
// only then fires the trigger, so a large statement would take memory without bound. Past a limit
// this gives the buffer up, and from then on turns the rows away before they are remembered.
RSJOIN_FUNCTION(rsjoin_has_room) {
  constexpr int64 kMostEvents = 4 << 20;  // of 12 to 24 bytes
  if (pending_events++ < kMostEvents) PG_RETURN_BOOL(true);
  pending_events--;
  if (has_given_up(PG_GETARG_OID(0))) PG_RETURN_BOOL(false);
  FmgrInfo& call = *fcinfo->flinfo;
  if (call.fn_extra != nullptr || !is_writing_to(PG_GETARG_OID(0))) {
    call.fn_extra = &call;  // so that it is not asked again
    PG_RETURN_BOOL(true);
  }
  if (auto* buffer = rsjoin::Buffer::of(PG_GETARG_OID(0))) buffer->give_up();
  PG_RETURN_BOOL(false);
}

// Unlike a trigger's function, one in its condition needs the writer's EXECUTE privilege. A write
// must not fail over that, so without the privilege the condition is simply true.
RSJOIN_FUNCTION(rsjoin_has_room_support) {
  const auto* request = reinterpret_cast<SupportRequestSimplify*>(PG_GETARG_POINTER(0));
  if (!IsA(request, SupportRequestSimplify) ||
      compat::may_execute(request->fcall->funcid, GetUserId()))
    PG_RETURN_POINTER(nullptr);
  PG_RETURN_POINTER(makeBoolConst(true, false));
}

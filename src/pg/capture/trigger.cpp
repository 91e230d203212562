// The row trigger. It copies columns into the transaction's buffer, and runs no user code.
#include "pg/capture/buffer.h"
#include "pg/capture/row_format.h"
#include "pg/support/guard.h"

extern "C" {
#include "commands/trigger.h"
}

namespace rsjoin {
namespace {

// What one trigger feeds. A partition can be several tables at once: itself and its parents.
struct Target {
  uint64 epoch;
  Buffer* buffer;
  const Definition* definition;
  uint32 tables;
  std::array<const Leaf*, RS_MAX_ALIASES> leaves;
};

// Null if there is nothing to record.
const Target* find_target(FmgrInfo* call, const Trigger& trigger) {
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
    target.tables = 0;
    for (int table = 0; table < definition->table_count; table++) {
      for (const Leaf* leaf : each<Leaf*>(definition->tables[table].leaves)) {
        if (leaf->trigger != trigger.tgoid) continue;
        target.tables |= 1U << table;
        target.leaves[table] = leaf;
      }
    }
  }
  return &target;
}

void record(Buffer& buffer, Operation operation, int table, const RowSource& row) {
  char* out = buffer.reserve(row.most_bytes());
  if (out == nullptr) return;
  // The write itself may not have read a TOASTed value, and must not fail over it.
  if (!row.is_toasted())
    buffer.add(row.write(operation, table, out));
  else if (attempt([&] { buffer.add(row.write(operation, table, out)); }) != nullptr)
    buffer.give_up();
}

void capture(const Target& target, int index, const TriggerData& event) {
  const Table& table = target.definition->tables[index];
  const RowSource row(table, *target.leaves[index], event.tg_trigslot);
  if (!TRIGGER_FIRED_BY_UPDATE(event.tg_event)) {
    record(*target.buffer,
           TRIGGER_FIRED_BY_INSERT(event.tg_event) ? Operation::kInsert : Operation::kDelete, index,
           row);
    return;
  }
  const RowSource updated(table, *target.leaves[index], event.tg_newslot);
  bool changed = false;
  bool in_place = true;
  for (int i = 0; i < table.column_count; i++) {
    if (row.same_as(updated, i)) continue;
    changed = true;
    in_place &= !table.columns[i].in_condition;
  }
  if (!changed) return;
  record(*target.buffer, in_place ? Operation::kReplace : Operation::kDelete, index, row);
  record(*target.buffer, Operation::kInsert, index, updated);
}

}  // namespace
}  // namespace rsjoin

RSJOIN_FUNCTION(rsjoin_capture) {
  using namespace rsjoin;
  if (!CALLED_AS_TRIGGER(fcinfo))
    ereport(ERROR, errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
            errmsg("rsjoin_capture must be called as a trigger"));
  const auto& event = *reinterpret_cast<TriggerData*>(fcinfo->context);
  if (!OidIsValid(event.tg_trigger->tgconstrrelid))
    return PointerGetDatum(TRIGGER_FIRED_BY_UPDATE(event.tg_event) ? event.tg_newtuple
                                                                   : event.tg_trigtuple);
  if (const Target* target = find_target(fcinfo->flinfo, *event.tg_trigger))
    for (uint32 rest = target->tables; rest != 0; rest &= rest - 1)
      capture(*target, __builtin_ctz(rest), event);
  return PointerGetDatum(nullptr);
}

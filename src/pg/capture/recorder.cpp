#include "pg/capture/recorder.h"

#include "pg/support/guard.h"

extern "C" {
#include "catalog/partition.h"
}

namespace rsjoin {
namespace {

// Whether this trigger is the one that counts for its table is left to whoever applies the records.
// To know it would take a look at all the sample's partitions.
List* find_origins(const Definition& definition, Oid leaf, Oid trigger) {
  const List* ancestors = get_rel_relispartition(leaf) ? get_partition_ancestors(leaf) : NIL;
  List* origins = NIL;
  for (int i = 0; i < definition.table_count; i++) {
    const Table& table = definition.tables[i];
    if (table.relation == leaf ||
        (table.with_children && list_member_oid(ancestors, table.relation)))
      origins = lappend(origins, &(*make<Origin>() = find_origin(table, i, leaf, trigger)));
  }
  return origins;
}

void add_row(Buffer& buffer, Operation operation, const RowSource& row) {
  char* out = buffer.reserve(row.most_bytes());
  if (out == nullptr) return;
  // The write itself may not have read a TOASTed value, and must not fail over it.
  if (!row.is_toasted())
    buffer.add(row.write(operation, out));
  else if (attempt([&] { buffer.add(row.write(operation, out)); }) != nullptr)
    buffer.give_up();
}

void add_update(Buffer& buffer, const RowLayout& table, const RowSource& row,
                const RowSource& updated) {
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
  add_row(buffer, in_place ? Operation::kReplace : Operation::kUpdate, row);
  add_row(buffer, Operation::kInsert, updated);
}

}  // namespace

// False if there is nothing to record.
bool Recorder::prepare() {
  if (epoch_ != buffer_epoch) {
    epoch_ = buffer_epoch;
    buffer_ = Buffer::of(view_);
    definition_ = nullptr;
  }
  const Definition* current = buffer_ != nullptr ? buffer_->definition() : nullptr;
  if (current == nullptr) return false;
  if (current != definition_) {
    definition_ = current;
    in_context(context_, [&] { origins_ = find_origins(*current, leaf_, trigger_); });
  }
  return true;
}

void Recorder::record(TupleTableSlot* before, TupleTableSlot* after, TransactionId writer) {
  if (!prepare()) return;
  for (const Origin* origin : each<Origin*>(origins_)) {
    if (before == nullptr)
      add_row(*buffer_, Operation::kInsert, {*origin, after, writer});
    else if (after == nullptr)
      add_row(*buffer_, Operation::kDelete, {*origin, before});
    else
      add_update(*buffer_, *origin->layout, {*origin, before}, {*origin, after, writer});
  }
}

}  // namespace rsjoin

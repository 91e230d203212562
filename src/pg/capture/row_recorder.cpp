#include "pg/capture/row_recorder.h"

#include "pg/support/subxact.h"

extern "C" {
#include "catalog/partition.h"
}

namespace rsjoin {
namespace {

// Whether this trigger is the one that counts for its table is left to whoever applies the records.
// To know it would take a look at all the sample's partitions.
List* find_leaf_layouts(const Definition& definition, Oid leaf, Oid trigger) {
  const List* ancestors = get_rel_relispartition(leaf) ? get_partition_ancestors(leaf) : NIL;
  List* leaves = NIL;
  for (int i = 0; i < definition.table_count; i++) {
    const Table& table = definition.tables[i];
    if (table.relation == leaf ||
        (table.with_children && list_member_oid(ancestors, table.relation)))
      leaves = lappend(leaves, &(*make<LeafLayout>() = find_leaf_layout(table, i, leaf, trigger)));
  }
  return leaves;
}

void add_row(ChangeBuffer& buffer, RecordKind operation, const RowEncoder& row) {
  char* out = buffer.reserve(row.most_bytes());
  if (out == nullptr) return;
  // The write itself may not have read a TOASTed value, and must not fail over it.
  if (!row.is_toasted())
    buffer.add(row.write(operation, out));
  else if (try_in_subxact([&] { buffer.add(row.write(operation, out)); }) != nullptr)
    buffer.give_up();
}

void add_update(ChangeBuffer& buffer, const RowLayout& table, const RowEncoder& row,
                const RowEncoder& updated) {
  bool changed = false;
  bool in_place = true;
  for (int i = 0; i < table.column_count; i++) {
    if (row.same_as(updated, i)) continue;
    changed = true;
    in_place &= !table.columns[i].in_condition;
  }
  if (!changed) {
    char* out = buffer.takes_moves() ? buffer.reserve(2 * ChangeRecord::kHeader) : nullptr;
    if (out != nullptr)
      buffer.add_move(row.write_header(RecordKind::kMove, 0, out) +
                      updated.write_header(RecordKind::kInsert, 0, out + ChangeRecord::kHeader));
    return;
  }
  add_row(buffer, in_place ? RecordKind::kReplace : RecordKind::kUpdate, row);
  add_row(buffer, RecordKind::kInsert, updated);
}

}  // namespace

// False if there is nothing to record.
bool RowRecorder::prepare() {
  if (epoch_ != buffer_epoch) {
    epoch_ = buffer_epoch;
    buffer_ = ChangeBuffer::of(view_);
    definition_ = nullptr;
  }
  const Definition* current = buffer_ != nullptr ? buffer_->definition() : nullptr;
  if (current == nullptr) return false;
  if (current != definition_) {
    definition_ = current;
    in_context(context_, [&] { leaves_ = find_leaf_layouts(*current, leaf_, trigger_); });
  }
  return true;
}

void RowRecorder::record(TupleTableSlot* before, TupleTableSlot* after, TransactionId writer) {
  if (!prepare()) return;
  for (const LeafLayout* leaf_layout : each<LeafLayout*>(leaves_)) {
    if (before == nullptr)
      add_row(*buffer_, RecordKind::kInsert, {*leaf_layout, after, writer});
    else if (after == nullptr)
      add_row(*buffer_, RecordKind::kDelete, {*leaf_layout, before});
    else
      add_update(*buffer_, *leaf_layout->layout, {*leaf_layout, before},
                 {*leaf_layout, after, writer});
  }
}

}  // namespace rsjoin

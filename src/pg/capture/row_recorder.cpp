#include "pg/capture/row_recorder.h"

#include "pg/capture/without_waiting.h"

extern "C" {
#include "catalog/partition.h"
}

namespace rsjoin {
namespace {

// The partition and the tables above it.
List* with_ancestors(Oid partition) {
  List* tables = lappend_oid(NIL, partition);
  do {
    tables = lappend_oid(tables, get_partition_parent(llast_oid(tables), true));
  } while (get_rel_relispartition(llast_oid(tables)));
  return tables;
}

RecordKind kind_of_delete(const TupleTableSlot* deleted) {
  HeapTupleHeader row = heap_row_of(deleted);
  return row != nullptr && HeapTupleHeaderIndicatesMovedPartitions(row) ? RecordKind::kDepart
                                                                        : RecordKind::kDelete;
}

void add_row(ChangeBuffer& buffer, RecordKind operation, const RowEncoder& row) {
  char* out = buffer.reserve(row.most_bytes());
  if (out == nullptr) return;
  // The write itself may not have read a TOASTed value, so it must not fail or wait for one.
  if (!row.is_toasted())
    buffer.add(row.write(operation, out));
  else if (size_t size = 0; try_without_waiting([&] { size = row.write(operation, out); }))
    buffer.add(size);
  else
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

// Whether this trigger is the one that counts for its table is left to whoever applies the records.
// To know it would take a look at all the sample's partitions.
void RowRecorder::find_leaf_layouts() {
  const List* ancestors = is_partition_ ? with_ancestors(leaf_) : NIL;
  leaves_ = NIL;
  for (int i = 0; i < definition_->table_count; i++) {
    const Table& table = definition_->tables[i];
    if (table.relation == leaf_ ||
        (table.with_children && list_member_oid(ancestors, table.relation)))
      leaves_ =
          lappend(leaves_, &(*make<LeafLayout>() = find_leaf_layout(table, i, leaf_, trigger_)));
  }
}

// Returns false if there is nothing to record, since the buffer is missing or given up.
bool RowRecorder::prepare() {
  if (epoch_ != buffer_epoch) {
    epoch_ = buffer_epoch;
    buffer_ = ChangeBuffer::of(view_);
    definition_ = nullptr;
  }
  const Definition* current = buffer_ != nullptr ? buffer_->definition() : nullptr;
  if (current == nullptr) return false;
  if (std::exchange(definition_, current) == current) return true;
  // Only a partition needs the catalogs, for its ancestors and for the numbers of its columns.
  const auto find = [&] { in_context(context_, [&] { find_leaf_layouts(); }); };
  if (!is_partition_) {
    find();
  } else if (!try_without_waiting(find)) {
    buffer_->give_up();
    return false;
  }
  return true;
}

void RowRecorder::record(TupleTableSlot* before, TupleTableSlot* after, TransactionId writer) {
  Assert(before != nullptr || after != nullptr);
  if (!prepare()) return;
  for (const LeafLayout* leaf_layout : each<LeafLayout*>(leaves_)) {
    if (before == nullptr)
      add_row(*buffer_, RecordKind::kInsert, {*leaf_layout, after, writer});
    else if (after == nullptr)
      add_row(*buffer_, kind_of_delete(before), {*leaf_layout, before});
    else
      add_update(*buffer_, *leaf_layout->layout, {*leaf_layout, before},
                 {*leaf_layout, after, writer});
  }
}

}  // namespace rsjoin

// Rows and changes as bytes.
//
// A row is a bit for each NULL, then each column in use, unaligned. A column of fixed length always
// takes its room. A varlena is detoasted, with the shortest header, and takes none if NULL. So a
// stored row gives the same bytes whenever it is seen, and a DELETE can name it by them.
//
// A record is a header and a row. An update is two records, the second of which is a kInsert.
#pragma once

#include "pg/support/nodes.h"

namespace rsjoin {

// A column that a query uses.
struct UsedColumn {
  AttrNumber number;  // in the table that the query names
  Oid type, collation;
  int32 type_modifier;
  int16 length;
  bool by_value;
  bool packable;  // a varlena that may have a short header
  // Whether it helps decide which rows join. An update of the other columns can overwrite the
  // stored row, but an update of this one must delete the row and insert it again.
  bool in_condition;
};

struct RowLayout {
  Oid relation;
  int column_count;
  UsedColumn* columns;
  uint32 row_size;  // of all rows, or RS_VARIABLE_SIZE
};
inline size_t null_bytes(const RowLayout& layout) { return (layout.column_count + 7) / 8; }
uint32 fixed_row_size(const RowLayout& layout);

// A table with storage, as the source of rows: the layout's own relation or a partition of it.
struct LeafLayout {
  const RowLayout* layout;
  int table;  // in the definition
  Oid trigger;
  AttrNumber* columns;  // the leaf's own number for each of the layout's columns
  AttrNumber last_column;
};
// `leaf` must be locked. Reads the catalogs unless it is the layout's own relation.
LeafLayout find_leaf_layout(const RowLayout& layout, int table, Oid leaf, Oid trigger);

enum class RecordKind : uint8 {
  kInsert,
  kDelete,
  kDepart,   // a delete by an update that moves the row to another partition
  kUpdate,   // the old row of an update of a column that is in a condition
  kReplace,  // the old row of an update of other columns in use
  kMove,     // the old TID of an update of no column in use; neither record has a row
};

struct [[gnu::packed]] RecordHeader {
  RecordKind operation;
  uint8 table;
  Oid trigger;  // that made the record; it identifies the leaf
  // With the leaf, these name one version of a row for as long as the leaf keeps its file.
  BlockNumber block;
  OffsetNumber offset;
  bool is_own;  // the version was made by the record's own transaction
  TransactionId creator;
  uint32 size;  // of the row

  bool is_first_half() const { return operation >= RecordKind::kUpdate; }
};

struct ChangeRecord : RecordHeader {
  static constexpr size_t kHeader = sizeof(RecordHeader);

  rs_value row;

  static ChangeRecord at(const char* bytes) {
    ChangeRecord record;
    memcpy(static_cast<RecordHeader*>(&record), bytes, kHeader);
    record.row = {bytes + kHeader, record.size};
    return record;
  }
  const char* end() const { return static_cast<const char*>(row.data) + row.size; }
};

// Calls visit(from, to) for each change in the records that `counts` accepts. A version that is
// absent is all zeros.
//
// PostgreSQL moves a row between partitions by a delete and an insert, and either may not count. If
// both do, they make one change, so that the row keeps its tag. Should a trigger have suppressed
// the insert, the table's next one inherits the tag, which is as random as a fresh one.
template <class Counts, class Visit>
void for_each_change(const char* records, size_t size, Counts counts, Visit visit) {
  const ChangeRecord absent{};
  std::array<ChangeRecord, RS_MAX_BASERELS> departures{};  // for each table, if it has one pending
  for (const char* next = records; next != records + size;) {
    ChangeRecord first = ChangeRecord::at(next);
    ChangeRecord second = first.is_first_half() ? ChangeRecord::at(first.end()) : absent;
    next = first.is_first_half() ? second.end() : first.end();
    if (!counts(first)) continue;
    if (first.operation == RecordKind::kMove) first.row = second.row = {};

    ChangeRecord& departure = departures[first.table];
    const bool is_pending = departure.operation == RecordKind::kDepart;
    if (first.operation == RecordKind::kInsert) {
      visit(departure, first);
    } else {
      if (is_pending) visit(departure, absent);
      if (first.operation != RecordKind::kDepart) visit(first, second);
    }
    if (first.operation == RecordKind::kDepart)
      departure = first;
    else if (is_pending)
      departure = absent;
  }
  for (const ChangeRecord& departure : departures)
    if (departure.operation == RecordKind::kDepart) visit(departure, absent);
}

// The stored row in a slot, or null unless it is in a heap's buffer.
inline HeapTupleHeader heap_row_of(const TupleTableSlot* slot) {
  const HeapTupleData* tuple = slot != nullptr && TTS_IS_BUFFERTUPLE(slot)
                                   ? reinterpret_cast<const HeapTupleTableSlot*>(slot)->tuple
                                   : nullptr;
  return tuple != nullptr ? tuple->t_data : nullptr;
}

// The xmin of a row in a heap, and otherwise invalid. Only a thin index needs it, and a table of
// another access method never gets one.
inline TransactionId creator_of(const TupleTableSlot* slot) {
  HeapTupleHeader row = heap_row_of(slot);
  return row != nullptr ? HeapTupleHeaderGetRawXmin(row) : InvalidTransactionId;
}

// Turns a leaf's row into a record. The slot must stay as it is while this lasts.
class RowEncoder {
 public:
  RowEncoder(const LeafLayout& leaf_layout, TupleTableSlot* slot, TransactionId creator);
  RowEncoder(const LeafLayout& leaf_layout, TupleTableSlot* slot)
      : RowEncoder(leaf_layout, slot, creator_of(slot)) {}

  size_t most_bytes() const { return most_bytes_; }  // of the record
  bool is_toasted() const { return is_toasted_; }
  bool same_as(const RowEncoder& other, int column) const;
  // Returns the record's size. Fetching a TOASTed value takes locks, and may raise.
  size_t write(RecordKind operation, char* out) const;
  size_t write_header(RecordKind operation, uint32 size, char* out) const;
  // As a kInsert, in the current memory context.
  ChangeRecord copy() const;

 private:
  Datum value(int column) const { return slot_->tts_values[leaf_.columns[column] - 1]; }
  bool is_null(int column) const { return slot_->tts_isnull[leaf_.columns[column] - 1]; }

  const LeafLayout& leaf_;
  const RowLayout& layout_;
  const TupleTableSlot* slot_;
  TransactionId creator_;
  size_t most_bytes_;
  bool is_toasted_ = false;
};

// The bytes of a column that starts at `in`. A NULL has no data, but may take room.
inline rs_value value_from(const RowLayout& layout, const void* row, int column, const char* in) {
  const bool is_null = (static_cast<const char*>(row)[column / 8] >> (column % 8) & 1) != 0;
  uint32 size = std::max<int>(layout.columns[column].length, 0);
  if (size == 0 && !is_null && VARATT_IS_1B(in)) {
    size = VARSIZE_1B(in);
  } else if (size == 0 && !is_null) {
    varattrib_4b header;
    memcpy(&header, in, VARHDRSZ);
    size = VARSIZE(&header);
  }
  return {is_null ? nullptr : in, size};
}

// Calls `visit` with the number and the bytes of each column.
template <class Visit>
void for_each_value(const RowLayout& layout, const void* row, Visit visit) {
  const char* in = static_cast<const char*>(row) + null_bytes(layout);
  for (int i = 0; i < layout.column_count; i++) {
    const rs_value value = value_from(layout, row, i, in);
    visit(i, value);
    in += value.size;
  }
}

inline rs_value value_at(const RowLayout& layout, const void* row, int column) {
  const char* in = static_cast<const char*>(row) + null_bytes(layout);
  for (int i = 0; i < column; i++) in += value_from(layout, row, i, in).size;
  return value_from(layout, row, column, in);
}

template <class Integer>
Integer read_unaligned(const char* in) {
  Integer value;
  memcpy(&value, in, sizeof value);
  return value;
}

// A value that is not NULL. It points into the row, or into the current memory context if it needs
// alignment.
inline Datum decode_value(const UsedColumn& column, rs_value value) {
  const auto* in = static_cast<const char*>(value.data);
  if (!column.by_value)
    return PointerGetDatum(
        column.length < 0 && VARATT_IS_1B(in) ? in : memcpy(palloc(value.size), in, value.size));
  switch (column.length) {
    case 4: return Int32GetDatum(read_unaligned<int32>(in));
    case 8: return read_unaligned<Datum>(in);
    case 2: return Int16GetDatum(read_unaligned<int16>(in));
    default: return CharGetDatum(*in);
  }
}

void decode_row(const RowLayout& layout, const void* row, Datum* values, bool* nulls);

}  // namespace rsjoin

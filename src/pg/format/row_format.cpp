#include "pg/format/row_format.h"

extern "C" {
#include "access/detoast.h"
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

template <class Integer>
void put(char* out, Integer value) {
  memcpy(out, &value, sizeof value);
}

void put_by_value(char* out, Datum value, int length) {
  switch (length) {
    case 4: return put(out, DatumGetInt32(value));
    case 8: return put(out, value);
    case 2: return put(out, DatumGetInt16(value));
    default: return put(out, DatumGetChar(value));
  }
}

bool is_toasted_value(const char* value) {
  return VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value);
}

size_t put_varlena(char* out, Datum value, bool packable) {
  auto* stored = reinterpret_cast<varlena*>(DatumGetPointer(value));
  varlena* plain = pg_detoast_datum_packed(stored);
  const size_t length = VARSIZE_ANY_EXHDR(plain);
  size_t header = VARHDRSZ;
  if (packable && length + VARHDRSZ_SHORT <= VARATT_SHORT_MAX) {
    header = VARHDRSZ_SHORT;
    SET_VARSIZE_SHORT(out, length + header);
  } else {
    varattrib_4b aligned;
    SET_VARSIZE(&aligned, length + header);
    memcpy(out, &aligned, header);
  }
  memcpy(out + header, VARDATA_ANY(plain), length);
  if (plain != stored) pfree(plain);
  return header + length;
}

}  // namespace

uint32 fixed_row_size(const RowLayout& layout) {
  size_t size = null_bytes(layout);
  for (int i = 0; i < layout.column_count; i++) {
    if (layout.columns[i].length < 0) return RS_VARIABLE_SIZE;
    size += layout.columns[i].length;
  }
  return static_cast<uint32>(size);
}

LeafLayout find_leaf_layout(const RowLayout& layout, int table, Oid leaf, Oid trigger) {
  LeafLayout leaf_layout{&layout, table, trigger, make<AttrNumber>(layout.column_count), 0};
  for (int i = 0; i < layout.column_count; i++) {
    AttrNumber& number = leaf_layout.columns[i] = layout.columns[i].number;
    if (leaf != layout.relation)
      number = get_attnum(leaf, get_attname(layout.relation, number, false));
    if (number <= 0) elog(ERROR, "partition %u lacks a column of its parent", leaf);
    leaf_layout.last_column = std::max(leaf_layout.last_column, number);
  }
  return leaf_layout;
}

RowEncoder::RowEncoder(const LeafLayout& leaf_layout, TupleTableSlot* slot, TransactionId creator)
    : leaf_(leaf_layout),
      layout_(*leaf_layout.layout),
      slot_(slot),
      creator_(creator),
      most_bytes_(ChangeRecord::kHeader + layout_.row_size) {
  slot_getsomeattrs(slot, leaf_layout.last_column);
  if (layout_.row_size != RS_VARIABLE_SIZE) return;
  most_bytes_ = ChangeRecord::kHeader + null_bytes(layout_);
  for (int i = 0; i < layout_.column_count; i++) {
    if (layout_.columns[i].length >= 0) {
      most_bytes_ += layout_.columns[i].length;
    } else if (!is_null(i)) {
      most_bytes_ += toast_raw_datum_size(value(i));
      is_toasted_ |= is_toasted_value(DatumGetPointer(value(i)));
    }
  }
}

bool RowEncoder::same_as(const RowEncoder& other, int column) const {
  if (is_null(column) || other.is_null(column)) return is_null(column) == other.is_null(column);
  // A row that has not been stored may have a long header where the stored one has a short one.
  const char* one = DatumGetPointer(value(column));
  const char* two = DatumGetPointer(other.value(column));
  if (layout_.columns[column].length < 0 && !is_toasted_value(one) && !is_toasted_value(two))
    return VARSIZE_ANY_EXHDR(one) == VARSIZE_ANY_EXHDR(two) &&
           memcmp(VARDATA_ANY(one), VARDATA_ANY(two), VARSIZE_ANY_EXHDR(one)) == 0;
  return datumIsEqual(value(column), other.value(column), layout_.columns[column].by_value,
                      layout_.columns[column].length);
}

size_t RowEncoder::write(RecordKind operation, char* out) const {
  char* const row = out + ChangeRecord::kHeader;
  char* end = row + null_bytes(layout_);
  for (int i = 0; i < layout_.column_count; i++) {
    const UsedColumn& column = layout_.columns[i];
    if (i % 8 == 0) row[i / 8] = 0;
    if (is_null(i)) {
      row[i / 8] = static_cast<char>(row[i / 8] | 1 << (i % 8));
      if (column.length > 0) memset(end, 0, column.length);
    } else if (column.by_value) {
      put_by_value(end, value(i), column.length);
    } else if (column.length > 0) {
      memcpy(end, DatumGetPointer(value(i)), column.length);
    } else {
      end += put_varlena(end, value(i), column.packable);
    }
    end += std::max<int>(column.length, 0);
  }
  Assert(static_cast<size_t>(end - out) <= most_bytes_);
  return write_header(operation, static_cast<uint32>(end - row), out) + (end - row);
}

size_t RowEncoder::write_header(RecordKind operation, uint32 size, char* out) const {
  auto& header = *reinterpret_cast<RecordHeader*>(out);
  header.operation = operation;
  header.table = static_cast<uint8>(leaf_.table);
  header.trigger = leaf_.trigger;
  header.block = ItemPointerGetBlockNumberNoCheck(&slot_->tts_tid);
  header.offset = ItemPointerGetOffsetNumberNoCheck(&slot_->tts_tid);
  header.is_own = operation != RecordKind::kInsert && TransactionIdIsCurrentTransactionId(creator_);
  header.creator = creator_;
  header.size = size;
  return sizeof header;
}

ChangeRecord RowEncoder::copy() const {
  auto* bytes = static_cast<char*>(palloc(most_bytes_));
  write(RecordKind::kInsert, bytes);
  return ChangeRecord::at(bytes);
}

void decode_row(const RowLayout& layout, const void* row, Datum* values, bool* nulls) {
  for_each_value(layout, row, [&](int i, rs_value value) {
    nulls[i] = value.data == nullptr;
    values[i] = nulls[i] ? 0 : decode_value(layout.columns[i], value);
  });
}

}  // namespace rsjoin

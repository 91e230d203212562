#include "pg/vector/column.h"

namespace rsjoin {
namespace {

// The stored array's items for the selected rows. It uses `room` unless they can stay where they
// are.
template <class Stored, class Wide>
const Wide* select(const Selection& selection, uint32 offset, Wide* __restrict room) {
  const Stored* __restrict stored = selection.batch->at<Stored>(offset);
  const uint16* __restrict rows = selection.rows;
  const uint32 count = selection.count;
  if (rows != nullptr) {
    for (uint32 i = 0; i < count; i++)
      room[i] = stored[rows[i]];  // NOLINT(bugprone-signed-char-misuse)
  } else if constexpr (std::is_same_v<Stored, Wide>) {
    return stored;
  } else {
    std::copy_n(stored, count, room);
  }
  return room;
}

// Each width is extended as a Datum of that width is.
RSJOIN_VECTORISED const int64* select_values(const Selection& selection, uint32 offset, int width,
                                             int64* room) {
  switch (width) {
    case 8: return select<int64>(selection, offset, room);
    case 4: return select<int32>(selection, offset, room);
    case 2: return select<int16>(selection, offset, room);
    default: return select<char>(selection, offset, room);
  }
}

}  // namespace

Vector ColumnExpr::evaluate(const Selection& selection, Mask /*active*/) {
  if (std::exchange(serial_, selection.serial) != selection.serial) loaded_ = load(selection);
  return loaded_;
}

Vector ColumnExpr::load(const Selection& selection) {
  const BatchColumn& column = selection.batch->field(field_);
  const Mask nulls =
      column.nulls != 0 ? select<uint8>(selection, column.nulls, nulls_.data()) : nullptr;
  if (column.width != 0)
    return Vector::of_datums(select_values(selection, column.values, column.width, values_.data()),
                             nulls);
  if (column.decimals == 0) return load_codes(selection, nulls);
  return Vector::of_decimals(
      select_values(selection, column.decimals, column.decimal_width, values_.data()), nulls,
      column.scale,
      column.display_scales != 0
          ? select<uint8>(selection, column.display_scales, display_scales_.data())
          : nullptr);
}

Vector ColumnExpr::load_codes(const Selection& selection, Mask nulls) {
  const ColumnBatch& batch = *selection.batch;
  const BatchColumn& column = batch.field(field_);
  const uint32 null_code = column.entry_count;
  if (std::exchange(dictionary_batch_, &batch) != &batch) {
    dictionary_.begin_epoch();
    dictionary_.values.grow_to(null_code + (nulls != nullptr ? 1 : 0));
    dictionary_.nulls.grow_to(null_code, 0);
    dictionary_.nulls.grow_to(dictionary_.size(), 1);
    for (uint32 code = 0; code < null_code; code++)
      dictionary_.values[code] = selection.image->entry(batch, column, code);
  }
  uint32* __restrict codes = codes_.data();
  select<uint16>(selection, column.values, codes);
  for (uint32 row = 0, end = nulls != nullptr ? selection.count : 0; row < end; row++)
    codes[row] = nulls[row] != 0 ? null_code : codes[row];
  return Vector::of_codes(codes, &dictionary_);
}

void ColumnExpr::prefetch(const ColumnBatch& batch) const {
  constexpr uint32 kCacheLine = 64;
  const auto fetch = [&](uint32 offset, uint32 bytes) {
    for (uint32 at = 0; offset != 0 && at < bytes; at += kCacheLine)
      __builtin_prefetch(batch.at<char>(offset + at), 0, 2);
  };
  const BatchColumn& column = batch.field(field_);
  fetch(column.nulls, batch.rows);
  if (column.width != 0)
    fetch(column.values, batch.rows * column.width);
  else if (column.decimals != 0)
    fetch(column.decimals, batch.rows * column.decimal_width);
  else  // the codes are followed by the dictionary's values, and then by its entries
    fetch(column.values, column.entries + column.entry_count * sizeof(uint32) - column.values);
}

}  // namespace rsjoin

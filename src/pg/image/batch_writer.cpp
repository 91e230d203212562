#include "pg/image/batch_writer.h"

#include "pg/format/decimal.h"
#include "pg/query/nullability.h"

namespace rsjoin {
namespace {

constexpr uint32 kLongBytes = 2048;  // about where a table too would move a value out of its row

}  // namespace

struct BatchWriter::Field {
  uint16 width;
  bool is_varlena, is_numeric, has_nulls;
  std::array<bool, kBatchRows> nulls;
  std::array<char, kBatchRows * sizeof(Datum)> values;

  // The dictionary, and a hash table of its codes plus one.
  uint16 entry_count;
  std::array<uint32, kBatchRows> entries, sizes;
  std::array<uint16, 2 * kBatchRows> codes;
  StringInfoData bytes;
};

void PendingBatch::copy_to(void* out) const {
  auto* place =
      const_cast<rs_ref*>(static_cast<ColumnBatch*>(memcpy(out, batch, batch->size))->longs());
  for (const OutOfLineValue* value : each<OutOfLineValue*>(longs)) *place++ = value->copy;
}

BatchWriter::BatchWriter(const Definition& definition, bool is_stable, const rs_column_bounds* cuts)
    : definition_(definition),
      is_stable_(is_stable),
      context_(CurrentMemoryContext),
      starts_(),
      batch_(),
      cuts_(cuts),
      measured_(make<double>(definition.summable_count)) {
  if (cuts != nullptr)
    scratch_ = AllocSetContextCreate(context_, "rsjoin outlier marks", ALLOCSET_SMALL_SIZES);
  for (int alias = 0; alias <= definition.alias_count; alias++)
    starts_[alias] = definition.first_field(alias);
  fields_ = make<Field*>(starts_[definition.alias_count]);
  Node* stored =
      as_node(lappend(list_copy(definition.outputs), presence_of(definition.stored_presences())));
  for (const Var* var : each<Var*>(pull_var_clause(stored, 0))) {
    Field*& field = fields_[definition.field_of(var)];
    if (field != nullptr) continue;
    field = make<Field>();
    field->width = get_typbyval(var->vartype) ? get_typlen(var->vartype) : 0;
    field->is_varlena = get_typlen(var->vartype) == -1;
    field->is_numeric = getBaseType(var->vartype) == NUMERICOID;
    initStringInfo(&field->bytes);
  }
  initStringInfo(&batch_);
}

OutOfLineValue* BatchWriter::find_long(rs_value value) {
  if (!is_stable_) {
    const void* copy = memcpy(MemoryContextAlloc(context_, value.size), value.data, value.size);
    return &(*static_cast<OutOfLineValue*>(MemoryContextAlloc(context_, sizeof(OutOfLineValue))) = {
                 static_cast<const char*>(copy), value.size, 0});
  }
  if (seen_ == nullptr) {
    HASHCTL options{};
    options.keysize = sizeof(OutOfLineValue::data);
    options.entrysize = sizeof(OutOfLineValue);
    options.hcxt = context_;
    seen_ = hash_create("rsjoin long values", 256, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
  }
  bool is_known = false;
  auto* seen = static_cast<OutOfLineValue*>(hash_search(seen_, &value.data, HASH_ENTER, &is_known));
  if (!is_known) *seen = {static_cast<const char*>(value.data), value.size, 0};
  return seen;
}

uint16 BatchWriter::code_of(Field& field, rs_value value) {
  const auto* data = static_cast<const unsigned char*>(value.data);
  const bool is_long = value.size > kLongBytes;
  const OutOfLineValue* outside = is_long ? find_long(value) : nullptr;
  size_t slot = is_long ? murmurhash32(static_cast<uint32>(reinterpret_cast<uintptr_t>(outside)))
                        : hash_bytes(data, static_cast<int>(value.size));
  for (; field.codes[slot %= field.codes.size()] != 0; slot++) {
    const uint16 code = field.codes[slot] - 1;
    if (field.sizes[code] == value.size &&
        (is_long ? list_nth(longs_, static_cast<int>(field.entries[code] - kLong)) == outside
                 : memcmp(field.bytes.data + field.entries[code], data, value.size) == 0))
      return code;
  }
  const uint16 code = field.entry_count++;
  field.codes[slot] = code + 1;
  field.sizes[code] = value.size;
  if (is_long) {
    field.entries[code] = kLong + list_length(longs_);
    in_context(context_, [&] { longs_ = lappend(longs_, const_cast<OutOfLineValue*>(outside)); });
    return code;
  }
  const bool is_packed = field.is_varlena && VARATT_IS_1B(data);
  if (!is_packed) appendStringInfoSpaces(&field.bytes, MAXALIGN(field.bytes.len) - field.bytes.len);
  field.entries[code] = field.bytes.len;
  appendBinaryStringInfo(&field.bytes, reinterpret_cast<const char*>(data),
                         static_cast<int>(value.size));
  return code;
}

void BatchWriter::add_value(Field& field, rs_value value) {
  field.has_nulls |= field.nulls[rows_] = value.data == nullptr;
  if (field.width == 0) {
    const uint16 code = value.data != nullptr ? code_of(field, value) : 0;
    memcpy(&field.values[rows_ * sizeof code], &code, sizeof code);
  } else if (value.data != nullptr) {
    char* const out = &field.values[size_t{rows_} * field.width];
    field.width == 4   ? memcpy(out, value.data, 4)
    : field.width == 8 ? memcpy(out, value.data, 8)
                       : memcpy(out, value.data, field.width);
  }
}

void BatchWriter::mark_if_outlier(const char* root) {
  const int source = definition_.key_join.root;
  if (rows_ == 0) MemoryContextReset(scratch_);
  in_context(scratch_, [&] { definition_.measure(source, root, measured_); });
  bool is_outlier = false;
  for (int i = 0; i < definition_.summable[source].count; i++)
    is_outlier |= rs_is_above(measured_[i], cuts_[i].cut);
  is_outlier_[rows_] = static_cast<uint8>(is_outlier);
}

void BatchWriter::add_alias(int alias, const char* row) {
  constexpr bool kTrue = true;
  if (cuts_ != nullptr && alias == definition_.key_join.root) mark_if_outlier(row);
  const RowLayout& layout = definition_.table_of(alias);
  Field** fields = fields_ + starts_[alias];
  if (fields[0] != nullptr) add_value(*fields[0], {row != nullptr ? &kTrue : nullptr, 1});
  const auto add_column = [&](int column, rs_value value) {
    if (fields[1 + column] != nullptr) add_value(*fields[1 + column], value);
  };
  if (row != nullptr) return for_each_value(layout, row, add_column);
  for (int column = 0; column < layout.column_count; column++) add_column(column, {});
}

void BatchWriter::add(const rs_value* row, size_t stride) {
  if (rows_ == 0 && longs_ != NIL) list_free(std::exchange(longs_, NIL));
  for (const int baserel : bits(definition_.output_baserels))
    for (const int alias : bits(definition_.baserels[baserel].aliases))
      add_alias(alias, definition_.row_in(baserel, alias, row[baserel * stride].data));
  rows_++;
}

void BatchWriter::add(const rs_sampler& sampler, const uint32* positions, uint32 count) {
  std::array<rs_value, size_t{RS_MAX_BASERELS} * RS_LANES> values;
  for (uint32 first = 0; first < count; first += RS_LANES) {
    const uint32 lanes = std::min<uint32>(RS_LANES, count - first);
    for (const size_t baserel : bits(definition_.output_baserels))
      check_read(rs_read(sampler, baserel, positions + first, lanes, &values[baserel * RS_LANES]));
    for (uint32 lane = 0; lane < lanes; lane++) add(&values[lane], RS_LANES);
  }
}

uint32 BatchWriter::append(const void* bytes, size_t size) {
  appendStringInfoSpaces(&batch_, MAXALIGN(batch_.len) - batch_.len);
  const uint32 offset = batch_.len;
  appendBinaryStringInfo(&batch_, static_cast<const char*>(bytes), static_cast<int>(size));
  return offset;
}

void BatchWriter::append_decimals(const Field& field, BatchColumn& placed) {
  std::array<Datum, kBatchRows> numerics;
  for (uint32 code = 0; code < field.entry_count; code++) {
    if (field.entries[code] >= kLong) return;
    numerics[code] = PointerGetDatum(field.bytes.data + field.entries[code]);
    if (VARATT_IS_COMPRESSED(DatumGetPointer(numerics[code]))) return;
  }
  std::array<int64, kBatchRows> entries{}, wide;
  std::array<uint8, kBatchRows> entry_scales{}, display_scales;
  const int scale = to_common_scale(numerics.data(), nullptr, field.entry_count, entries.data(),
                                    entry_scales.data());
  if (scale < 0) return;
  std::array<int32, kBatchRows> narrow;
  bool is_narrow = true, has_one_scale = true;
  for (uint32 row = 0; row < rows_; row++) {
    uint16 code = 0;
    memcpy(&code, &field.values[row * sizeof code], sizeof code);
    wide[row] = entries[code];
    narrow[row] = static_cast<int32>(wide[row]);
    display_scales[row] = entry_scales[code];
    is_narrow &= narrow[row] == wide[row];
    has_one_scale &= display_scales[row] == scale;
  }
  placed.scale = scale;
  placed.decimal_width = is_narrow ? sizeof(int32) : sizeof(int64);
  placed.decimals =
      append(is_narrow ? static_cast<void*>(&narrow) : &wide, size_t{rows_} * placed.decimal_width);
  if (!has_one_scale) placed.display_scales = append(&display_scales, rows_);
}

PendingBatch BatchWriter::finish() {
  const uint32 field_count = starts_[definition_.alias_count];
  const uint32 long_count = list_length(longs_);
  resetStringInfo(&batch_);
  appendStringInfoSpaces(&batch_,
                         static_cast<int>(sizeof(ColumnBatch) + field_count * sizeof(BatchColumn) +
                                          long_count * sizeof(rs_ref)));
  for (uint32 number = 0; number < field_count; number++) {
    BatchColumn placed{};
    if (Field* field = fields_[number]) {
      placed.width = field->width;
      if (std::exchange(field->has_nulls, false)) placed.nulls = append(&field->nulls, rows_);
      if (field->is_numeric) append_decimals(*field, placed);
      placed.values =
          append(&field->values, rows_ * (field->width != 0 ? field->width : sizeof(uint16)));
      placed.entry_count = std::exchange(field->entry_count, 0);
      const uint32 start = append(field->bytes.data, std::exchange(field->bytes.len, 0));
      for (uint32 code = 0; code < placed.entry_count; code++)
        if (field->entries[code] < kLong) field->entries[code] += start;
      placed.entries = append(&field->entries, placed.entry_count * sizeof(uint32));
      if (field->width == 0) field->codes.fill(0);
    }
    memcpy(batch_.data + sizeof(ColumnBatch) + number * sizeof placed, &placed, sizeof placed);
  }
  const uint32 outliers =
      memchr(&is_outlier_, 1, rows_) != nullptr ? append(&is_outlier_, rows_) : 0;
  auto* batch = reinterpret_cast<ColumnBatch*>(batch_.data);
  *batch = {static_cast<uint32>(batch_.len), std::exchange(rows_, 0), field_count, long_count,
            outliers};
  return {batch, longs_};
}

PrivateBatches::PrivateBatches(uint32 most_rows, MemoryContext context)
    : context_(context),
      batches_(static_cast<rs_ref*>(
          MemoryContextAlloc(context, batches_for(most_rows) * sizeof(rs_ref)))) {}

void PrivateBatches::add(const PendingBatch& pending) {
  for (OutOfLineValue* value : each<OutOfLineValue*>(pending.longs))
    if (value->copy == 0)
      value->copy = reinterpret_cast<uintptr_t>(
          memcpy(MemoryContextAlloc(context_, value->size), value->data, value->size));
  void* batch = MemoryContextAlloc(context_, pending.batch->size);
  pending.copy_to(batch);
  batches_[count_ / kBatchRows] = reinterpret_cast<uintptr_t>(batch);
  count_ += pending.batch->rows;
}

void shuffle_positions(const rs_stats& stats, uint32* positions) {
  pg_prng_state random;
  pg_prng_seed(&random, stats.salt);
  for (uint32 i = 0; i < stats.sample_rows; i++) {
    const auto other =
        static_cast<uint32>(static_cast<uint128>(pg_prng_uint64(&random)) * (i + 1) >> 64);
    positions[i] = i;
    std::swap(positions[i], positions[other]);
  }
  if (stats.threshold < 1) positions[stats.sample_rows] = stats.sample_rows;
}

ColumnarRows write_privately(const Definition& definition, const rs_sampler& sampler) {
  rs_stats stats;
  check_read(rs_get_stats(sampler, &stats));
  const uint32 count = held_rows(stats);
  PrivateBatches batches(count, CurrentMemoryContext);
  in_scratch_context([&] {
    auto* positions = make<uint32>(count);
    shuffle_positions(stats, positions);
    BatchWriter writer(definition, true);
    for (uint32 first = 0; first < count; first += kBatchRows) {
      CHECK_FOR_INTERRUPTS();
      writer.add(sampler, positions + first, std::min(kBatchRows, count - first));
      batches.add(writer.finish());
    }
  });
  return batches.rows();
}

void check_read(rs_status status) {
  if (status != RS_OK) elog(ERROR, "could not read a sample: status %d", static_cast<int>(status));
}

}  // namespace rsjoin

#include "pg/aggregate/group_key_encoder.h"

#include <string_view>

#include "pg/aggregate/work_mem.h"

extern "C" {
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

bool compares_datums(Oid function) {
  constexpr std::array<Oid, 12> kFunctions = {
      F_BOOLEQ,  F_CHAREQ,  F_INT2EQ,  F_INT4EQ,  F_INT8EQ,       F_OIDEQ,
      F_CASH_EQ, F_ENUM_EQ, F_DATE_EQ, F_TIME_EQ, F_TIMESTAMP_EQ, F_TIMESTAMPTZ_EQ};
  return std::count(kFunctions.begin(), kFunctions.end(), function) != 0;
}

bool compares_bytes(Oid function, Oid collation) {
  return function == F_UUID_EQ || function == F_BYTEAEQ ||
         (function == F_TEXTEQ && OidIsValid(collation) &&
          get_collation_isdeterministic(collation));
}

std::string_view bytes_of(Datum value, int length) {
  if (length > 0) return {DatumGetPointer(value), static_cast<size_t>(length)};
  const auto* stored = reinterpret_cast<const varlena*>(DatumGetPointer(value));
  if (VARATT_IS_COMPRESSED(stored) || VARATT_IS_EXTERNAL(stored))
    stored = PG_DETOAST_DATUM_PACKED(value);
  return {VARDATA_ANY(stored), VARSIZE_ANY_EXHDR(stored)};
}

}  // namespace

bool GroupKeyEncoder::takes(Oid equality) {
  Oid hash = InvalidOid;
  return compares_datums(get_opcode(equality)) || get_op_hash_functions(equality, &hash, nullptr);
}

GroupKeyEncoder::GroupKeyEncoder(Oid equality, const Node* key)
    : home_(CurrentMemoryContext),
      scratch_(AllocSetContextCreate(home_, "rsjoin key", ALLOCSET_SMALL_SIZES)),
      collation_(exprCollation(key)) {
  get_typlenbyval(exprType(key), &length_, &by_value_);
  const Oid function = get_opcode(equality);
  equality_ = compares_datums(function)              ? kSameDatum
              : compares_bytes(function, collation_) ? kSameBytes
                                                     : kByOperator;
  if (equality_ != kByOperator) return;
  Oid hash = InvalidOid;
  if (!get_op_hash_functions(equality, &hash, nullptr))
    elog(ERROR, "operator %u has no hash function", equality);
  fmgr_info(hash, &hash_function_);
  fmgr_info(function, &equal_function_);
}

uint32 GroupKeyEncoder::hash(Datum value) {
  if (equality_ == kByOperator)
    return DatumGetUInt32(FunctionCall1Coll(&hash_function_, collation_, value));
  const std::string_view bytes = bytes_of(value, length_);
  return hash_bytes(reinterpret_cast<const unsigned char*>(bytes.data()),
                    static_cast<int>(bytes.size()));
}

bool GroupKeyEncoder::are_equal(Datum one, Datum other) {
  return equality_ == kByOperator
             ? DatumGetBool(FunctionCall2Coll(&equal_function_, collation_, one, other))
             : bytes_of(one, length_) == bytes_of(other, length_);
}

NullableDatum GroupKeyEncoder::keep(const Vector& vector, uint32 row) const {
  if (vector.is_null(row)) return {0, true};
  Datum value = vector.datum(row);
  in_context(home_, [&] { value = datumCopy(value, by_value_, length_); });
  check_work_mem(home_);
  return {value, false};
}

uint32 GroupKeyEncoder::id_of(const Vector& vector, uint32 row) {
  if (vector.is_null(row)) return ids_.id_of_null();
  if (equality_ == kSameDatum) return ids_.id_of(static_cast<int64>(vector.datum(row)));
  CHECK_FOR_INTERRUPTS();
  uint32 id = 0;
  in_context(scratch_, [&] { id = find_by_hash(vector, row); });
  MemoryContextReset(scratch_);
  return id;
}

// Unequal values with the same hash are told apart by a count in the upper half of their key.
uint32 GroupKeyEncoder::find_by_hash(const Vector& vector, uint32 row) {
  const Datum value = vector.datum(row);
  for (int64 key = hash(value);; key += int64{1} << 32) {
    const uint32 id = ids_.id_of(key);
    if (id >= values_.size()) {
      values_.grow_to(id + 1);
      values_[id] = keep(vector, row).value;
      return id;
    }
    if (are_equal(values_[id], value)) return id;
  }
}

void GroupKeyEncoder::encode_codes(const Vector& vector, const uint32* codes, uint64 epoch,
                                   uint32 code_count, uint32 count, uint32* ids) {
  const bool is_other = std::exchange(dictionary_, vector.dictionary) != vector.dictionary;
  if (std::exchange(epoch_, epoch) != epoch || is_other) code_ids_.clear();
  code_ids_.grow_to(code_count, IdTable::kNoId);
  uint32* known = code_ids_.data();
  for (uint32 row = 0; row < count; row++) {
    uint32& id = known[codes[row]];
    if (unlikely(id == IdTable::kNoId)) id = id_of(vector, row);
    ids[row] = id;
  }
}

void GroupKeyEncoder::encode(const Vector& vector, uint32 count, uint32* ids) {
  if (vector.form == Vector::kCoded)
    return encode_codes(vector, vector.codes, vector.dictionary->epoch, vector.dictionary->size(),
                        count, ids);
  if (equality_ == kSameDatum) return ids_.encode(vector.values, vector.nulls, count, ids);
  if (!by_value_ && vector.form != Vector::kDecimals) {
    for (uint32 row = 0; row < count; row++) ids[row] = id_of(vector, row);
    return;
  }
  if (std::exchange(scale_, vector.scale) != vector.scale) bit_patterns_.clear();
  PerRow<uint32> codes;
  bit_patterns_.encode(vector.values, vector.nulls, count, codes.data());
  encode_codes(vector, codes.data(), scale_, bit_patterns_.size(), count, ids);
}

}  // namespace rsjoin

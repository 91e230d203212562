#include "pg/engine/key_encoder.h"

extern "C" {
#include "access/hash.h"
#include "utils/date.h"
#include "utils/datum.h"
}

namespace rsjoin {
namespace {

// The header of a representative, the one stored copy of an interned key. A value that is passed by
// reference follows it.
struct RepresentativeHeader {
  Oid type;  // as the operator takes it
  uint32 zero;
  Datum value;
};
constexpr size_t kHeader = offsetof(RepresentativeHeader, value);

}  // namespace

KeyEncoder::KeyEncoder(const JoinKey& key, const JoinRow& row)
    : key_(key),
      value_(row.prepare(key.expression)),
      is_plain_(!OidIsValid(key.hash_function) && !OidIsValid(key.widened_to)),
      by_value_(get_typbyval(exprType(key.expression))) {
  if (OidIsValid(key.hash_function)) fmgr_info(key.hash_function, &hash_);
}

bool KeyEncoder::convert(Datum value, MemoryContext scratch, SamplerHandle* core, uint64* bits) {
  if (OidIsValid(key_.widened_to)) return widen(value, bits);
  if (core == nullptr) return true;
  in_context(scratch, [&] {
    const uint32 hash = DatumGetUInt32(FunctionCall1Coll(&hash_, key_.collation, value));
    *bits = key_.domain == 0 ? hash : look_up(value, hash, *core);
  });
  return true;
}

// A value that the finer type cannot hold equals none of its values, so it counts as a NULL.
bool KeyEncoder::widen(Datum value, uint64* bits) const {
  int overflow = 0;
  *bits = key_.type == TIMESTAMPOID
              ? timestamp2timestamptz_opt_overflow(DatumGetTimestamp(value), &overflow)
          : key_.widened_to == TIMESTAMPOID
              ? date2timestamp_opt_overflow(DatumGetDateADT(value), &overflow)
              : date2timestamptz_opt_overflow(DatumGetDateADT(value), &overflow);
  return overflow == 0;
}

// Returns the id of the representative that equals the value. If there is none, the value is stored
// as a new one.
uint64 KeyEncoder::look_up(Datum value, uint32 hash, SamplerHandle& core) {
  if (value_.length == -1) value = PointerGetDatum(PG_DETOAST_DATUM(value));
  const size_t size =
      kHeader + (by_value_ ? sizeof value : datumGetSize(value, false, value_.length));
  auto* own =
      static_cast<RepresentativeHeader*>(palloc(std::max(size, sizeof(RepresentativeHeader))));
  *own = {key_.type, 0, value};
  if (!by_value_) memcpy(&own->value, DatumGetPointer(value), size - kHeader);

  for (rs_key other{};;) {
    core.run([&] { return rs_next_key(core.sampler, key_.domain, hash, &other); });
    if (other.id == 0) break;
    if (other.value.size == size && memcmp(other.value.data, own, size) == 0) return other.id;
    const auto* stored = static_cast<const RepresentativeHeader*>(other.value.data);
    if (stored->type != other_type_) {
      const Oid equality =
          get_opfamily_member(key_.family, key_.type, stored->type, HTEqualStrategyNumber);
      if (!OidIsValid(equality))
        elog(ERROR, "no equality for types %u and %u in family %u", key_.type, stored->type,
             key_.family);
      fmgr_info_cxt(get_opcode(equality), &equality_, hash_.fn_mcxt);
      other_by_value_ = stored->type == key_.type ? by_value_ : get_typbyval(stored->type);
      other_type_ = stored->type;
    }
    if (DatumGetBool(
            FunctionCall2Coll(&equality_, key_.collation, value,
                              other_by_value_ ? stored->value : PointerGetDatum(&stored->value))))
      return other.id;
  }
  uint64_t id = 0;
  core.run([&] {
    return rs_add_key(core.sampler, key_.domain, hash, {own, static_cast<uint32>(size)}, &id);
  });
  return id;
}

}  // namespace rsjoin

// Turns the value of a key into the 64 bits that the core gets.
#pragma once

#include "pg/engine/join_row.h"
#include "pg/engine/sampler_handle.h"

namespace rsjoin {

class KeyEncoder {
 public:
  // Allocates in the current memory context.
  KeyEncoder(const JoinKey& key, const JoinRow& row);

  // Returns false if the key is NULL. Without `core`, a hashed key gets no bits.
  bool make(const JoinRow& row, SamplerHandle* core, uint64* bits, Datum* original = nullptr) {
    bool is_null = false;
    const Datum value = row.get(value_, &is_null);
    if (is_null) return false;
    if (original != nullptr) *original = value;
    if (!is_plain_) return convert(value, row.memory(), core, bits);
    *bits = value_.length == 8   ? DatumGetInt64(value)
            : value_.length == 4 ? DatumGetInt32(value)
            : value_.length == 2 ? DatumGetInt16(value)
                                 : DatumGetUInt8(value);
    return true;
  }

 private:
  bool convert(Datum value, MemoryContext scratch, SamplerHandle* core, uint64* bits);
  bool widen(Datum value, uint64* bits) const;
  uint64 look_up(Datum value, uint32 hash, SamplerHandle& core);

  const JoinKey& key_;
  JoinRow::Value value_;
  bool is_plain_, by_value_;
  FmgrInfo hash_{};
  // The equality between this key's type and that of the representative that was compared last.
  FmgrInfo equality_{};
  Oid other_type_ = InvalidOid;
  bool other_by_value_ = false;
};

}  // namespace rsjoin

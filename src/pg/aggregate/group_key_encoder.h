// Numbers the values of one GROUP BY key from 0, in the order in which they first appear. Values
// that the key's operator calls equal get the same number.
#pragma once

#include "pg/vector/id_table.h"

namespace rsjoin {

class GroupKeyEncoder {
 public:
  // Whether values with this equality operator can be numbered. An array or a record may still
  // raise, for what it holds.
  static bool takes(Oid equality);
  // It stays in the memory context that is current now.
  GroupKeyEncoder(Oid equality, const Node* key);

  uint32 size() const { return ids_.size(); }
  void encode(const Vector& vector, uint32 count, uint32* ids);
  // A copy of a row's value that lasts as long as this does. It raises beyond work_mem.
  NullableDatum keep(const Vector& vector, uint32 row) const;

 private:
  // When two values are equal.
  enum Equality : uint8 { kSameDatum, kSameBytes, kByOperator };

  uint32 id_of(const Vector& vector, uint32 row);
  uint32 find_by_hash(const Vector& vector, uint32 row);
  uint32 hash(Datum value);
  bool are_equal(Datum one, Datum other);
  void encode_codes(const Vector& vector, const uint32* codes, uint64 epoch, uint32 code_count,
                    uint32 count, uint32* ids);

  MemoryContext home_;
  MemoryContext scratch_;  // for hashing and comparing one value, which may detoast it
  Oid collation_;
  int16 length_ = 0;
  bool by_value_ = false;
  Equality equality_;
  FmgrInfo hash_function_{}, equal_function_{};
  IdTable ids_;          // by the Datum itself, or by its hash
  Array<Datum> values_;  // by id, where they are hashed

  // The ids of a dictionary's codes, as far as they are known.
  const void* dictionary_ = nullptr;
  uint64 epoch_ = 0;
  Array<uint32> code_ids_;
  // Gives codes to floats and decimals, which are slow to hash and few as keys.
  IdTable bit_patterns_;
  int scale_ = 0;
};

}  // namespace rsjoin

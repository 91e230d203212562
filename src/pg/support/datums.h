// Datums that are read as 64-bit integers.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

// A value that is passed by value, extended by its sign as it is when it is read from a row.
// PostgreSQL ignores the upper bits of a narrow one, and hashtext or an oid constant leaves them 0.
inline Datum sign_extended(Datum value, int length) {
  switch (length) {
    case 1: return CharGetDatum(DatumGetChar(value));
    case 2: return Int16GetDatum(DatumGetInt16(value));
    case 4: return Int32GetDatum(DatumGetInt32(value));
    default: return value;
  }
}

}  // namespace rsjoin

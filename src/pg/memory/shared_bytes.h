// Bytes of any length in the DSA area, counted against rsjoin.max_memory.
//
// They are kept as a chain of small pieces. DSA gives a segment back when its last small object is
// freed, but keeps one for good that held a large object. A few bytes need no piece: they
// follow the struct itself.
#pragma once

#include "pg/compat.h"

namespace rsjoin {

struct SharedBytes {
  dsa_pointer first;
  size_t size;

  // The room that must follow the struct if it is to store so many bytes.
  static size_t room_for(size_t bytes) { return bytes <= 1024 ? bytes : 0; }

  // It must be empty. False if the limit does not allow it. If it raises, call release.
  bool store(const char* data, size_t bytes);
  void copy_to(char* out) const;
  void release();
};

}  // namespace rsjoin

// Hashing and comparing a few 32-bit words.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rsjoin {

inline uint64_t mix(uint64_t bits) {
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

inline uint32_t hash_words(const uint32_t* words, size_t count) {
  uint64_t hash = 0;
  for (; count >= 2; words += 2, count -= 2)
    hash = mix(hash + words[0] + (uint64_t{words[1]} << 32));
  return static_cast<uint32_t>(count == 0 ? hash : mix(hash + words[0]));
}

inline bool equal_words(const uint32_t* a, const uint32_t* b, size_t count) {
  for (size_t i = 0; i < count; i++)
    if (a[i] != b[i]) return false;
  return true;
}

}  // namespace rsjoin

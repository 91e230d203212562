// A few named words of the main shared memory. The server leaves room for such latecomers, so the
// library needs no preloading.
#pragma once

#include "pg/compat.h"

extern "C" {
#include "storage/shmem.h"
}

namespace rsjoin {

// Differs between any two builds of the library that differ in their code.
extern const char kBuildId[];

// Memory that every build finds under this name, so T can never change. The first process to ask
// finds it zeroed, and sets it up. Raises if there is no room.
template <class T, class SetUp>
T* memory_of_all_builds(const char* name, SetUp set_up) {
  bool found = false;
  LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
  void* memory = ShmemInitStruct(name, sizeof(T), &found);
  if (!found) set_up(*static_cast<T*>(memset(memory, 0, sizeof(T))));
  LWLockRelease(AddinShmemInitLock);
  return static_cast<T*>(memory);
}

// The same for memory that only this build finds. All other shared memory is reached through such,
// so its layout is free to change.
template <class T, class SetUp>
T* fixed_memory(const char* name, SetUp set_up) {
  std::array<char, SHMEM_INDEX_KEYSIZE> own_name{};
  [[maybe_unused]] const size_t length =
      snprintf(own_name.data(), own_name.size(), "%s %s", kBuildId, name);
  Assert(length < own_name.size());
  return memory_of_all_builds<T>(own_name.data(), set_up);
}

}  // namespace rsjoin

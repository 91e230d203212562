// The memory of one core or gallery: shared segments, or a memory context for a private read.
//
// A core has a few large arrays that grow. DSA would double its segments and could not tell their
// size, so an arena takes its segments itself, each about as large as needed, and returns each one
// as soon as it is empty. What it reports is then what /dev/shm holds.
#pragma once

#include "pg/memory/area.h"

namespace rsjoin {

struct Segment {
  dsm_handle handle;
  size_t size;  // 0 if there is none
  size_t used;
  size_t first_hole;  // holes form a list in address order
};

struct Arena {
  static constexpr int kMaxSegments = 128;
  std::array<Segment, kMaxSegments> segments;
  size_t bytes;
  Purpose purpose;
};

enum class Shortage : uint8 { kNone, kLimit, kSlots, kSharedMemory, kPrivateMemory };

struct Heap : rs_heap {
  std::array<uintptr_t, Arena::kMaxSegments + 1> table;
  Arena* arena;           // or else
  MemoryContext context;  // with
  size_t private_bytes;
  Shortage shortage;  // why an allocation failed
  bool freed_segment;

  size_t bytes() const { return arena != nullptr ? arena->bytes : private_bytes; }
};

// Maps the arena. The heap is good while the lock that guards the arena is held, and the address of
// a block until it is freed.
void open_heap(Heap& heap, Arena& arena);
void open_heap(Heap& heap, MemoryContext context);
[[noreturn]] void raise_shortage(Shortage shortage, const char* detail = nullptr);

void free_arena(Arena& arena);
// At the end of a transaction.
void unmap_freed_memory();

}  // namespace rsjoin

// The memory of one index or image store: shared segments, or a memory context for a private read.
//
// An index has a few large arrays that grow. DSA would double its segments and could not tell their
// size, so an arena takes its segments itself, each about as large as needed, and returns each one
// as soon as it is empty. What it reports is then what /dev/shm holds.
#pragma once

#include "pg/memory/shared_area.h"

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
  MemoryKind kind;
};

enum class AllocFailure : uint8 {
  kNone,
  kLimit,       // rsjoin.max_memory
  kHeldImages,  // the same, but there would be room without the images that are being read
  kSlots,
  kSharedMemory,
  kPrivateMemory,
};

struct Allocator : rs_allocator {
  std::array<uintptr_t, Arena::kMaxSegments + 1> table;
  Arena* arena;           // null for private memory
  MemoryContext context;  // null for shared memory
  size_t private_bytes;   // allocated in `context`
  AllocFailure failure;   // why an allocation failed
  bool freed_segment;     // the user is to call wake_idle_processes once it has let go of its locks

  size_t bytes() const { return arena != nullptr ? arena->bytes : private_bytes; }
};

// Maps the arena. The allocator can be used while the lock that guards the arena is held, and the
// address of a block until the block is freed.
void open_allocator(Allocator& allocator, Arena& arena);
void open_allocator(Allocator& allocator, MemoryContext context);
[[noreturn]] void raise_alloc_failure(AllocFailure failure, const char* detail = nullptr);

void free_arena(Arena& arena);
// Unmaps the segments that other processes have freed. Runs at the end of each transaction.
void unmap_freed_memory();

}  // namespace rsjoin

// The shared memory that is no sample's own: one DSA area for entries and queues, one lock,
// and the count of bytes against rsjoin.max_memory.
//
// The area lock is an LWLock that each writer takes when it commits. So its holder takes no other
// lock, and does no I/O. The exception is the area itself, which has locks of its own and now and
// then creates or maps a segment.
#pragma once

#include "pg/memory/fixed_memory.h"

namespace rsjoin {

constexpr const char* kSharedMemoryHint =
    "Enlarge /dev/shm (in Docker, --shm-size) or drop some samples, then call rsjoin_refresh.";

constexpr const char* kLimitHint =
    "Raise it with LOAD 'rsjoin', ALTER SYSTEM SET rsjoin.max_memory and a reload, then call "
    "rsjoin_refresh.";

struct AttachedProcess {
  pid_t pid;     // 0 if the area is not mapped
  Oid database;  // whose entries in the registry the process uses; set under the area lock
};

struct SharedHeader {
  LWLock lock;
  dsa_handle area;
  dsa_pointer processes;         // an AttachedProcess for each PGPROC
  pg_atomic_uint64 bytes;        // counted against rsjoin.max_memory
  pg_atomic_uint64 image_bytes;  // the part of those that is in images
  pg_atomic_uint32 segments;     // of all arenas
  pg_atomic_uint32 frees;        // rises whenever a segment is freed
};

// Null until attach_header or attach_area.
extern SharedHeader* shared_header;
extern dsa_area* area;

void attach_header();
// Returns false if nothing was ever stored and `create` is off.
bool attach_area(bool create = true);

inline bool holds_area_lock() {
  return shared_header != nullptr && LWLockHeldByMe(&shared_header->lock);
}

template <class Body>
void under_area_lock(Body body) {
  Assert(!holds_area_lock());
  LWLockAcquire(&shared_header->lock, LW_EXCLUSIVE);
  body();
  LWLockRelease(&shared_header->lock);
}

template <class T>
T* address_of(dsa_pointer pointer) {
  return static_cast<T*>(dsa_get_address(area, pointer));
}
inline AttachedProcess& attached_process(size_t number) {
  return address_of<AttachedProcess>(shared_header->processes)[number];
}
inline AttachedProcess& this_process() { return attached_process(MyProc - ProcGlobal->allProcs); }

// The largest of DSA's small objects. What is ever freed should be no larger; see shared_bytes.h.
constexpr size_t kSmallObjectBytes = 8192;
// Raises if there is no room.
dsa_pointer allocate_shared(size_t bytes);

// rsjoin.max_memory caps both kinds together. An image can be written again and an index or a queue
// cannot, so the images that nobody reads give way to those. A writer cannot take the time to free
// any, so images always leave the room of one full queue.
enum class MemoryKind : uint8 { kIndex, kImages };  // queues count as kIndex

// Counts shared memory against rsjoin.max_memory. False if that would exceed it.
bool charge(size_t bytes, MemoryKind kind = MemoryKind::kIndex);
void refund(size_t bytes, MemoryKind kind = MemoryKind::kIndex);
size_t bytes_in_use();
size_t bytes_in_images();
// Whether images take up the room that they are to leave, or would with so many more bytes in use.
bool images_must_yield(size_t more = 0);
// Frees the images that nobody reads. module.cpp sets it, since this folder knows of no samples.
extern void (*evict_unread_images)();

// A freed segment keeps its slot until every process has unmapped it. Each does so at the end of a
// transaction, and wake_idle_processes makes the idle ones run an empty one.
void wake_idle_processes();
// Whether any segment was freed since this process last asked. It unmaps those of the area, and
// leaves those of the arenas to its caller.
bool notice_frees();

}  // namespace rsjoin

#include "pg/memory/arena.h"

#include <sys/mman.h>
#include <unistd.h>

#include "pg/settings.h"
#include "pg/support/nodes.h"

extern "C" {
#include "storage/dsm.h"
#include "utils/resowner.h"
}

namespace rsjoin {
namespace {

constexpr size_t kNoHole = SIZE_MAX;
constexpr size_t kSmallestSegment = size_t{64} << 10;
constexpr rs_ref kOffsetMask = (rs_ref{1} << RS_SEGMENT_SHIFT) - 1;

struct Hole {
  size_t size, next;
};

// A segment begins with this. It tells other processes that they should unmap the segment.
struct alignas(RS_ALIGNMENT) Header {
  volatile bool is_freed;
};

Header& header_of(dsm_segment* mapping) {
  return *static_cast<Header*>(dsm_segment_address(mapping));
}

List* mapped = NIL;  // this process's dsm_segments, in TopMemoryContext

rs_ref start_of(int segment) { return static_cast<rs_ref>(segment + 1) << RS_SEGMENT_SHIFT; }

size_t aligned(size_t size) { return TYPEALIGN(RS_ALIGNMENT, std::max(size, size_t{1})); }

Hole& hole_at(const Allocator& allocator, int segment, size_t offset) {
  return *reinterpret_cast<Hole*>(allocator.table[segment + 1] + start_of(segment) + offset);
}

bool is_interrupted() { return QueryCancelPending != 0 || ProcDiePending != 0; }

// The server has 64 + 5 * MaxBackends slots. A third of them is left to parallel queries.
uint32 segment_budget() { return (64 + 5 * MaxBackends) * 2 / 3; }

// Mappings outlive transactions, since mapping pages again would cost more than most reads.
void remember(Allocator& allocator, int segment, dsm_segment* mapping) {
  if (!list_member_ptr(mapped, mapping)) {
    in_context(TopMemoryContext, [&] { mapped = lappend(mapped, mapping); });
    dsm_pin_mapping(mapping);
  }
  allocator.table[segment + 1] =
      reinterpret_cast<uintptr_t>(dsm_segment_address(mapping)) - start_of(segment);
}

// Allocations run under the core's frames, which no error may jump over. Returns false if `body`
// raised one.
template <class Body>
bool without_raising(Body body) {
  MemoryContext context = CurrentMemoryContext;
  ResourceOwner owner = std::exchange(CurrentResourceOwner, nullptr);
  const uint32 holdoff = InterruptHoldoffCount;
  volatile bool has_failed = false;
  PG_TRY();
  { body(); }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    FlushErrorState();
    InterruptHoldoffCount = holdoff;
    has_failed = true;
  }
  PG_END_TRY();
  CurrentResourceOwner = owner;
  return !has_failed;
}

// An index is allocated under no LWLock, so any that is held after an error is the eviction's.
void evict_images_for_index() {
  if (!without_raising(evict_unread_images)) LWLockReleaseAll();
}

AllocFailure charge_segment(size_t size, MemoryKind kind) {
  if (kind == MemoryKind::kIndex && images_must_yield(size)) evict_images_for_index();
  if (charge(size, kind)) return AllocFailure::kNone;
  return bytes_in_use() + size <= max_memory() + bytes_in_images() ? AllocFailure::kHeldImages
                                                                   : AllocFailure::kLimit;
}

AllocFailure create_segment(Allocator& allocator, int index, size_t size) {
  dsm_segment* mapping = nullptr;
  const auto create = [&] {
    mapping = dsm_create(size, DSM_CREATE_NULL_IF_MAXSEGMENTS);
    if (mapping == nullptr) return;
    remember(allocator, index, mapping);
    dsm_pin_segment(mapping);
  };
  if (!without_raising(create)) return AllocFailure::kSharedMemory;
  if (mapping == nullptr) return AllocFailure::kSlots;
#ifdef MADV_POPULATE_WRITE
  // This is cheaper than a fault for each page.
  madvise(dsm_segment_address(mapping), size, MADV_POPULATE_WRITE);
#endif
  header_of(mapping).is_freed = false;
  allocator.arena->segments[index] = {dsm_segment_handle(mapping), size, sizeof(Header),
                                      sizeof(Header)};
  return AllocFailure::kNone;
}

// Returns the new segment's index, or -1. Segments are small while there are slots to spare.
int add_segment(Allocator& allocator, size_t needed) {
  Assert(!holds_area_lock());
  Arena& arena = *allocator.arena;
  int index = 0;
  while (index < Arena::kMaxSegments && arena.segments[index].size != 0) index++;
  const uint32 segments = pg_atomic_read_u32(&shared_header->segments);
  allocator.failure = AllocFailure::kSlots;
  if (index == Arena::kMaxSegments ||
      segments >= segment_budget() / (arena.kind == MemoryKind::kImages ? 2 : 1))
    return -1;

  // The arena grows by a sixteenth at first, and by half with its last segments.
  const size_t share = arena.bytes >> std::min(4, (Arena::kMaxSegments + 15 - index) / 16);
  const size_t step = segments < segment_budget() / 2
                          ? std::max(share, std::min(3 * arena.bytes, size_t{2} << 20))
                          : std::max(arena.bytes / 2, std::min(3 * arena.bytes, size_t{64} << 20));
  for (const size_t wanted : {std::max(step, kSmallestSegment), arena.bytes / 8, size_t{0}}) {
    const size_t size = TYPEALIGN(4096, std::max(sizeof(Header) + needed, wanted));
    allocator.failure = charge_segment(size, arena.kind);
    if (allocator.failure != AllocFailure::kNone) continue;
    allocator.failure = create_segment(allocator, index, size);
    if (allocator.failure == AllocFailure::kNone) {
      pg_atomic_fetch_add_u32(&shared_header->segments, 1);
      arena.bytes += size;
      hole_at(allocator, index, sizeof(Header)) = {size - sizeof(Header), kNoHole};
      return index;
    }
    refund(size, arena.kind);
  }
  return -1;
}

dsm_segment* map(const Segment& segment) {
  Assert(!holds_area_lock());
  dsm_segment* volatile mapping = dsm_find_mapping(segment.handle);
  if (mapping != nullptr) return mapping;
  // An image may be let go when the transaction's resources are already being released.
  ResourceOwner owner = std::exchange(CurrentResourceOwner, nullptr);
  PG_TRY();
  mapping = dsm_attach(segment.handle);
  PG_FINALLY();
  CurrentResourceOwner = owner;
  PG_END_TRY();
  if (mapping == nullptr) elog(ERROR, "could not map a segment of a sample");
  return mapping;
}

// A connection that sits in a transaction may keep the segment mapped for hours, and the system
// would keep all its pages for as long. So they are given back here, but for the header's.
void free_segment(Arena& arena, Segment& segment) {
  dsm_segment* mapping = map(segment);
  const Segment freed = std::exchange(segment, Segment{});
  header_of(mapping).is_freed = true;
#ifdef MADV_REMOVE
  const uintptr_t page_size = sysconf(_SC_PAGESIZE);
  const auto start = reinterpret_cast<uintptr_t>(dsm_segment_address(mapping));
  const uintptr_t first = TYPEALIGN(page_size, start + sizeof(Header));
  const uintptr_t end = TYPEALIGN_DOWN(page_size, start + freed.size);
  if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_REMOVE);
#endif
  arena.bytes -= freed.size;
  refund(freed.size, arena.kind);
  pg_atomic_fetch_sub_u32(&shared_header->segments, 1);
  dsm_unpin_segment(freed.handle);
  mapped = list_delete_ptr(mapped, mapping);
  dsm_detach(mapping);
}

// Takes the smallest hole that fits.
rs_ref allocate_shared_block(rs_allocator* base, size_t size) {
  Allocator& allocator = *static_cast<Allocator*>(base);
  size = aligned(size);
  allocator.failure = AllocFailure::kSharedMemory;
  if (allocation_must_fail()) return 0;

  int best = -1;
  size_t* best_link = nullptr;
  for (int i = 0; i < Arena::kMaxSegments; i++) {
    Segment& segment = allocator.arena->segments[i];
    if (segment.size - segment.used < size) continue;
    for (size_t* link = &segment.first_hole; *link != kNoHole;
         link = &hole_at(allocator, i, *link).next) {
      const size_t room = hole_at(allocator, i, *link).size;
      if (room >= size && (best < 0 || room < hole_at(allocator, best, *best_link).size))
        best = i, best_link = link;
    }
  }
  if (best < 0) {
    best = add_segment(allocator, size);
    if (best < 0) return 0;
    best_link = &allocator.arena->segments[best].first_hole;
  }

  const size_t offset = *best_link;
  const Hole hole = hole_at(allocator, best, offset);
  *best_link = hole.size == size ? hole.next : offset + size;
  if (hole.size != size) hole_at(allocator, best, offset + size) = {hole.size - size, hole.next};
  allocator.arena->segments[best].used += size;
  return start_of(best) + offset;
}

void release_shared_block(rs_allocator* base, rs_ref block, size_t size) {
  Allocator& allocator = *static_cast<Allocator*>(base);
  const int index = static_cast<int>(block >> RS_SEGMENT_SHIFT) - 1;
  const size_t offset = block & kOffsetMask;
  Segment& segment = allocator.arena->segments[index];
  Assert(offset + size <= segment.size && segment.used >= sizeof(Header) + aligned(size));
  segment.used -= aligned(size);
  if (segment.used == sizeof(Header)) {
    free_segment(*allocator.arena, segment);
    allocator.freed_segment = true;
    return;
  }

  size_t before = kNoHole;
  size_t* link = &segment.first_hole;
  for (; *link < offset; link = &hole_at(allocator, index, *link).next) before = *link;
  hole_at(allocator, index, offset) = {aligned(size), *link};
  *link = offset;
  for (const size_t start : {offset, before}) {
    if (start == kNoHole) continue;
    Hole& hole = hole_at(allocator, index, start);
    if (start + hole.size != hole.next) continue;
    const Hole next = hole_at(allocator, index, hole.next);
    hole = {hole.size + next.size, next.next};
  }
}

rs_ref place_of(rs_allocator* base, const void* address) {
  const Allocator& allocator = *static_cast<Allocator*>(base);
  for (int i = 0; i < Arena::kMaxSegments; i++) {
    const rs_ref place = reinterpret_cast<uintptr_t>(address) - allocator.table[i + 1];
    if (place - start_of(i) < allocator.arena->segments[i].size) return place;
  }
  return reinterpret_cast<uintptr_t>(address);
}

// A private block is aligned within its palloc chunk, whose address is kept in the word before it.
rs_ref allocate_private_block(rs_allocator* base, size_t size) {
  Allocator& allocator = *static_cast<Allocator*>(base);
  allocator.failure = AllocFailure::kLimit;
  if (allocator.private_bytes + size > max_memory()) return 0;
  allocator.failure = AllocFailure::kPrivateMemory;
  if (allocation_must_fail()) return 0;
  void* chunk = MemoryContextAllocExtended(allocator.context, size + RS_ALIGNMENT,
                                           MCXT_ALLOC_HUGE | MCXT_ALLOC_NO_OOM);
  if (chunk == nullptr) return 0;
  allocator.private_bytes += size;
  const uintptr_t block = TYPEALIGN(RS_ALIGNMENT, reinterpret_cast<uintptr_t>(chunk) + 1);
  reinterpret_cast<void**>(block)[-1] = chunk;
  return block;
}

void release_private_block(rs_allocator* base, rs_ref block, size_t size) {
  static_cast<Allocator*>(base)->private_bytes -= size;
  pfree(reinterpret_cast<void**>(block)[-1]);
}

}  // namespace

void open_allocator(Allocator& allocator, Arena& arena) {
  allocator = {{allocator.table.data(), allocate_shared_block, release_shared_block, place_of,
                is_interrupted},
               {},
               &arena,
               nullptr,
               0,
               AllocFailure::kNone,
               false};
  unmap_freed_memory();
  for (int i = 0; i < Arena::kMaxSegments; i++)
    if (arena.segments[i].size != 0) remember(allocator, i, map(arena.segments[i]));
}

void open_allocator(Allocator& allocator, MemoryContext context) {
  allocator = {{allocator.table.data(), allocate_private_block, release_private_block, nullptr,
                is_interrupted},
               {},
               nullptr,
               context,
               0,
               AllocFailure::kNone,
               false};
}

void raise_alloc_failure(AllocFailure failure, const char* detail) {
  if (failure == AllocFailure::kLimit)
    ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
            errmsg("out of memory under rsjoin.max_memory (%s)",
                   GetConfigOptionByName("rsjoin.max_memory", nullptr, false)),
            detail != nullptr ? errdetail("%s", detail) : 0, errhint("%s", kLimitHint));
  if (failure == AllocFailure::kHeldImages)
    ereport(
        ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
        errmsg("out of memory under rsjoin.max_memory (%s), of which open cursors and running "
               "statements hold %zu kB",
               GetConfigOptionByName("rsjoin.max_memory", nullptr, false),
               bytes_in_images() / 1024),
        errdetail("Each keeps the state of a sample that it began to read."),
        errhint("Close the cursors over samples, or raise the limit. Then call rsjoin_refresh."));
  if (failure == AllocFailure::kSlots)
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
            errmsg("out of dynamic shared memory slots"),
            errdetail("Samples may use %u segments on this server.", segment_budget()),
            errhint("Drop some samples, or raise max_connections, which adds slots."));
  if (failure == AllocFailure::kSharedMemory)
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
            errmsg("out of dynamic shared memory (/dev/shm)"),
            detail != nullptr ? errdetail("%s", detail) : 0, errhint("%s", kSharedMemoryHint));
  ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
}

void free_arena(Arena& arena) {
  if (arena.bytes == 0) return;
  for (Segment& segment : arena.segments)
    if (segment.size != 0) free_segment(arena, segment);
  Assert(arena.bytes == 0);
  wake_idle_processes();
}

void unmap_freed_memory() {
  if (!notice_frees()) return;
  ListCell* cell = nullptr;
  foreach (cell, mapped) {
    auto* mapping = static_cast<dsm_segment*>(lfirst(cell));
    if (!header_of(mapping).is_freed) continue;
    mapped = foreach_delete_current(mapped, cell);
    dsm_detach(mapping);
  }
}

}  // namespace rsjoin

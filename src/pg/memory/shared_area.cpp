#include "pg/memory/shared_area.h"

#include "pg/memory/version_check.h"
#include "pg/settings.h"

extern "C" {
#include "storage/procsignal.h"
}

namespace rsjoin {

SharedHeader* shared_header = nullptr;
dsa_area* area = nullptr;
void (*evict_unread_images)() = nullptr;

namespace {

void on_exit(int /*code*/, Datum /*unused*/) { this_process() = {}; }

size_t limit_for(MemoryKind kind) {
  return max_memory() - (kind == MemoryKind::kImages ? queue_limit() : 0);
}

// DSA's own error for a full /dev/shm names no remedy.
template <class Body>
void with_hint(Body body) {
  const auto add_hint = [](void* /*unused*/) {
    if (geterrcode() == ERRCODE_DISK_FULL) errhint("%s", kSharedMemoryHint);
  };
  ErrorContextCallback callback{error_context_stack, add_hint, nullptr};
  error_context_stack = &callback;
  body();
  error_context_stack = callback.previous;
}

}  // namespace

void attach_header() {
  if (shared_header != nullptr) return;
  announce_build();
  shared_header = fixed_memory<SharedHeader>("header", [](SharedHeader& fresh) {
    LWLockInitialize(&fresh.lock, LWLockNewTrancheId());
    pg_atomic_init_u64(&fresh.bytes, 0);
    pg_atomic_init_u64(&fresh.image_bytes, 0);
    pg_atomic_init_u32(&fresh.segments, 0);
    pg_atomic_init_u32(&fresh.frees, 0);
  });
  LWLockRegisterTranche(shared_header->lock.tranche, "rsjoin");
}

bool attach_area(bool create) {
  if (area != nullptr) return true;
  attach_header();
  dsa_area* attached = nullptr;
  MemoryContext previous = MemoryContextSwitchTo(TopMemoryContext);
  under_area_lock([&] {
    if (DsaPointerIsValid(shared_header->processes)) {
      attached = dsa_attach(shared_header->area);
    } else if (create) {
      with_hint([&] { attached = dsa_create(shared_header->lock.tranche); });
      shared_header->processes =
          dsa_allocate0(attached, ProcGlobal->allProcCount * sizeof(AttachedProcess));
      shared_header->area = dsa_get_handle(attached);
      dsa_pin(attached);
    }
  });
  MemoryContextSwitchTo(previous);
  if (attached == nullptr) return false;
  dsa_pin_mapping(attached);
  area = attached;
  this_process().pid = MyProcPid;
  before_shmem_exit(on_exit, 0);
  return true;
}

dsa_pointer allocate_shared(size_t bytes) {
  Assert(bytes <= kSmallObjectBytes);
  if (allocation_must_fail())
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
  dsa_pointer place = InvalidDsaPointer;
  with_hint([&] { place = dsa_allocate(area, bytes); });
  return place;
}

bool charge(size_t bytes, MemoryKind kind) {
  uint64 before = bytes_in_use();
  do {
    if (before + bytes > limit_for(kind)) return false;
  } while (!pg_atomic_compare_exchange_u64(&shared_header->bytes, &before, before + bytes));
  if (kind == MemoryKind::kImages)
    pg_atomic_fetch_add_u64(&shared_header->image_bytes, static_cast<int64>(bytes));
  return true;
}

void refund(size_t bytes, MemoryKind kind) {
  Assert(bytes <= bytes_in_use());
  if (kind == MemoryKind::kImages)
    pg_atomic_fetch_sub_u64(&shared_header->image_bytes, static_cast<int64>(bytes));
  pg_atomic_fetch_sub_u64(&shared_header->bytes, static_cast<int64>(bytes));
}

size_t bytes_in_use() { return pg_atomic_read_u64(&shared_header->bytes); }

size_t bytes_in_images() { return pg_atomic_read_u64(&shared_header->image_bytes); }

bool images_must_yield(size_t more) {
  return bytes_in_images() != 0 && bytes_in_use() + more > limit_for(MemoryKind::kImages);
}

void wake_idle_processes() {
  Assert(!holds_area_lock());
  pg_atomic_fetch_add_u32(&shared_header->frees, 1);
  for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
    if (const pid_t pid = attached_process(i).pid; pid != 0 && pid != MyProcPid)
      SendProcSignal(pid, PROCSIG_CATCHUP_INTERRUPT, -1);
}

bool notice_frees() {
  static uint32 seen = 0;
  if (area == nullptr || proc_exit_inprogress || seen == pg_atomic_read_u32(&shared_header->frees))
    return false;
  seen = pg_atomic_read_u32(&shared_header->frees);
  this_process();  // any access makes DSA drop its freed segments
  return true;
}

}  // namespace rsjoin

#include "pg/memory/area.h"

#include "pg/settings.h"

extern "C" {
#include "storage/procsignal.h"
}

namespace rsjoin {

Anchor* anchor = nullptr;
dsa_area* area = nullptr;

namespace {

pid_t* my_slot() { return address_of<pid_t>(anchor->processes) + (MyProc - ProcGlobal->allProcs); }

void on_exit(int /*code*/, Datum /*unused*/) { *my_slot() = 0; }

pg_atomic_uint64* count_of(Purpose purpose) {
  return purpose == Purpose::kImages ? &anchor->image_bytes : &anchor->bytes;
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

void find_anchor() {
  if (anchor != nullptr) return;
  anchor = fixed_memory<Anchor>("rsjoin anchor", [](Anchor& fresh) {
    LWLockInitialize(&fresh.lock, LWLockNewTrancheId());
    pg_atomic_init_u64(&fresh.bytes, 0);
    pg_atomic_init_u64(&fresh.image_bytes, 0);
    pg_atomic_init_u32(&fresh.segments, 0);
    pg_atomic_init_u32(&fresh.frees, 0);
  });
  LWLockRegisterTranche(anchor->lock.tranche, "rsjoin");
}

bool attach_area(bool create) {
  if (area != nullptr) return true;
  find_anchor();
  dsa_area* attached = nullptr;
  MemoryContext previous = MemoryContextSwitchTo(TopMemoryContext);
  under_area_lock([&] {
    if (DsaPointerIsValid(anchor->processes)) {
      attached = dsa_attach(anchor->area);
    } else if (create) {
      with_hint([&] { attached = dsa_create(anchor->lock.tranche); });
      anchor->processes = dsa_allocate0(attached, ProcGlobal->allProcCount * sizeof(pid_t));
      anchor->area = dsa_get_handle(attached);
      dsa_pin(attached);
    }
  });
  MemoryContextSwitchTo(previous);
  if (attached == nullptr) return false;
  dsa_pin_mapping(attached);
  area = attached;
  *my_slot() = MyProcPid;
  before_shmem_exit(on_exit, 0);
  return true;
}

dsa_pointer allocate_shared(size_t bytes) {
  if (allocation_must_fail())
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
  dsa_pointer place = InvalidDsaPointer;
  with_hint([&] { place = dsa_allocate(area, bytes); });
  return place;
}

bool charge(size_t bytes, Purpose purpose) {
  const uint64 total = pg_atomic_add_fetch_u64(count_of(purpose), static_cast<int64>(bytes));
  if (purpose == Purpose::kImages ? !is_over_limit() : total <= max_memory()) return true;
  refund(bytes, purpose);
  return false;
}

void refund(size_t bytes, Purpose purpose) {
  pg_atomic_sub_fetch_u64(count_of(purpose), static_cast<int64>(bytes));
}

bool is_over_limit() {
  return pg_atomic_read_u64(&anchor->bytes) + pg_atomic_read_u64(&anchor->image_bytes) >
         max_memory();
}

void wake_idle_processes() {
  pg_atomic_fetch_add_u32(&anchor->frees, 1);
  const pid_t* pids = address_of<pid_t>(anchor->processes);
  for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
    if (const pid_t pid = pids[i]; pid != 0 && pid != MyProcPid)
      SendProcSignal(pid, PROCSIG_CATCHUP_INTERRUPT, -1);
}

bool notice_frees() {
  static uint32 seen = 0;
  if (area == nullptr || proc_exit_inprogress || seen == pg_atomic_read_u32(&anchor->frees))
    return false;
  seen = pg_atomic_read_u32(&anchor->frees);
  my_slot();  // any access makes DSA drop its freed segments
  return true;
}

}  // namespace rsjoin

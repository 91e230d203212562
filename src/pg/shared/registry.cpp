#include "pg/shared/registry.h"

#include "pg/settings.h"
#include "pg/shared/queue.h"
#include "pg/support/nodes.h"

extern "C" {
#include "storage/procsignal.h"
#include "storage/shmem.h"
}

namespace rsjoin {

Anchor* anchor = nullptr;
dsa_area* area = nullptr;

namespace {

uint32 frees_seen = 0;

pid_t* my_slot() { return address_of<pid_t>(anchor->processes) + (MyProc - ProcGlobal->allProcs); }

void on_exit(int /*code*/, Datum /*unused*/) { *my_slot() = 0; }

dsa_pointer& bucket_of(Oid database, Oid view) {
  return anchor->entries[murmurhash32(database ^ murmurhash32(view)) % anchor->entries.size()];
}

// An object lock that no command takes: there is no column with this number.
LOCKTAG apply_tag(Oid view) {
  LOCKTAG tag;
  SET_LOCKTAG_OBJECT(tag, MyDatabaseId, RelationRelationId, view, 0x7273);
  return tag;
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
  bool found = false;
  LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
  auto* shared = static_cast<Anchor*>(ShmemInitStruct("rsjoin", sizeof(Anchor), &found));
  if (!found) {
    memset(static_cast<void*>(shared), 0, sizeof(Anchor));
    LWLockInitialize(&shared->lock, LWLockNewTrancheId());
    pg_atomic_init_u64(&shared->bytes, 0);
    pg_atomic_init_u32(&shared->segments, 0);
    pg_atomic_init_u32(&shared->frees, 0);
    shared->doubt = doubt_about_prepared();
  }
  LWLockRelease(AddinShmemInitLock);
  anchor = shared;
  LWLockRegisterTranche(anchor->lock.tranche, "rsjoin");
}

bool attach_registry(bool create) {
  if (area != nullptr) return true;
  find_anchor();
  dsa_area* attached = nullptr;
  MemoryContext previous = MemoryContextSwitchTo(TopMemoryContext);
  with_registry([&] {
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

Entry* find_entry(Oid view) {
  for (dsa_pointer next = bucket_of(MyDatabaseId, view); DsaPointerIsValid(next);) {
    auto* entry = address_of<Entry>(next);
    if (entry->database == MyDatabaseId && entry->view == view) {
      entry->tablespace = MyDatabaseTableSpace;
      return entry;
    }
    next = entry->next;
  }
  return nullptr;
}

Entry& find_or_add_entry(Oid view) {
  if (Entry* entry = find_entry(view)) return *entry;
  const dsa_pointer place = allocate_shared(sizeof(Entry));
  Entry& entry = *address_of<Entry>(place) = Entry{};
  entry.database = MyDatabaseId;
  entry.view = view;
  entry.tablespace = MyDatabaseTableSpace;
  entry.next = bucket_of(MyDatabaseId, view);
  bucket_of(MyDatabaseId, view) = place;
  return entry;
}

void unlink_entry(const Entry& entry, dsa_pointer* place) {
  dsa_pointer* link = &bucket_of(entry.database, entry.view);
  while (address_of<Entry>(*link) != &entry) link = &address_of<Entry>(*link)->next;
  *place = *link;
  *link = entry.next;
}

// The applier's own lock outlives its transactions.
bool lock_apply(Oid view, bool wait) {
  const LOCKTAG tag = apply_tag(view);
  return LockAcquire(&tag, ExclusiveLock, !OidIsValid(view), !wait) != LOCKACQUIRE_NOT_AVAIL;
}

void unlock_apply(Oid view) {
  const LOCKTAG tag = apply_tag(view);
  LockRelease(&tag, ExclusiveLock, !OidIsValid(view));
}

bool holds_apply_lock(Oid view) {
  const LOCKTAG tag = apply_tag(view);
  return compat::holds_lock(&tag, ExclusiveLock);
}

void unmap_freed_memory() {
  if (area == nullptr || proc_exit_inprogress || frees_seen == pg_atomic_read_u32(&anchor->frees))
    return;
  frees_seen = pg_atomic_read_u32(&anchor->frees);
  my_slot();  // any access makes DSA drop its freed segments
  unmap_freed_segments();
}

void wake_idle_processes() {
  pg_atomic_fetch_add_u32(&anchor->frees, 1);
  const pid_t* pids = address_of<pid_t>(anchor->processes);
  for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
    if (const pid_t pid = pids[i]; pid != 0 && pid != MyProcPid)
      SendProcSignal(pid, PROCSIG_CATCHUP_INTERRUPT, -1);
}

}  // namespace rsjoin

#include "pg/state/registry.h"

#include <sys/stat.h>

#include "pg/thin/thin_engine.h"

extern "C" {
#include "common/relpath.h"
}

namespace rsjoin {

Registry* registry = nullptr;

namespace {

DatabaseStamp my_stamp = kNoDatabase;

dsa_pointer& bucket_of(Oid view) {
  const uint32 hash = murmurhash32(MyDatabaseId ^ murmurhash32(view));
  return registry->buckets[hash % registry->buckets.size()];
}

}  // namespace

void report_outlier_scan(Oid view, double progress) {
  under_area_lock([&] {
    if (SampleEntry* entry = find_entry(view)) entry->outliers.progress = progress;
  });
}

bool should_become_thin(const SampleEntry& entry, const Definition& definition) {
  return !entry.state.is_thin() && wants_thin_index(definition, entry.table_rows.data());
}

DatabaseStamp read_database_stamp(Oid database, Oid tablespace) {
  Assert(!holds_area_lock());
  std::array<char, MAXPGPATH> path{};
  char* directory = GetDatabasePath(database, tablespace);
  snprintf(path.data(), path.size(), "%s/PG_VERSION", directory);
  pfree(directory);
  struct stat file {};
  if (stat(path.data(), &file) != 0) return errno == ENOENT ? kNoDatabase : kUnknownStamp;
#ifdef __APPLE__
  const timespec written = file.st_mtimespec;
#else
  const timespec written = file.st_mtim;
#endif
  const uint64 nanoseconds = written.tv_sec * UINT64CONST(1000000000) + written.tv_nsec;
  return std::max(hash_combine64(nanoseconds, file.st_ino), kUnknownStamp + 1);
}

// A dropped database's entries may still be there when its OID is used again. So each process sets
// them aside before its first lookup. It leaves freeing them to others, since it may be a writer.
bool attach_registry(bool create) {
  if (global_invalidation == nullptr && !RecoveryInProgress()) attach_global_invalidation();
  if (registry != nullptr) return true;
  if (!attach_area(create)) return false;
  if (OidIsValid(MyDatabaseId)) {
    my_stamp = read_database_stamp(MyDatabaseId, MyDatabaseTableSpace);
    if (my_stamp == kNoDatabase || my_stamp == kUnknownStamp)
      ereport(ERROR, errcode_for_file_access(),
              errmsg("could not stat file PG_VERSION of database %u: %m", MyDatabaseId));
  }
  registry = fixed_memory<Registry>("registry", [](Registry& /*fresh*/) {});
  under_area_lock([] {
    for_each_entry([](SampleEntry& entry) {
      if (entry.database == MyDatabaseId && entry.database_stamp != my_stamp)
        orphan_unless_in_use(entry);
    });
    this_process().database = MyDatabaseId;
  });
  return true;
}

SampleEntry* find_entry(Oid view) {
  Assert(holds_area_lock() && OidIsValid(MyDatabaseId));
  for (dsa_pointer next = bucket_of(view); DsaPointerIsValid(next);) {
    auto* entry = address_of<SampleEntry>(next);
    if (entry->database == MyDatabaseId && entry->view == view) return entry;
    next = entry->next;
  }
  return nullptr;
}

SampleEntry& find_or_add_entry(Oid view) {
  if (SampleEntry* entry = find_entry(view)) return *entry;
  // In the largest size class an entry would lie among a queue's chunks, and keep their segment.
  constexpr size_t kNextSizeClass = 7280;
  static_assert(sizeof(SampleEntry) <= kNextSizeClass);
  const dsa_pointer place = allocate_shared(sizeof(SampleEntry));
  SampleEntry& entry = *address_of<SampleEntry>(place) = SampleEntry{};
  entry.database = MyDatabaseId;
  entry.view = entry.queue.view = view;
  entry.tablespace = MyDatabaseTableSpace;
  entry.database_stamp = my_stamp;
  entry.next = std::exchange(bucket_of(view), place);
  return entry;
}

// A database cannot be dropped or moved while it has connections. So if it is in use, somebody has
// only touched its file.
void orphan_unless_in_use(SampleEntry& entry) {
  Assert(holds_area_lock());
  for (uint32 i = 0; i < ProcGlobal->allProcCount; i++)
    if (attached_process(i).database == entry.database) return;
  entry.database = InvalidOid;
}

}  // namespace rsjoin

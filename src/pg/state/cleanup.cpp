#include "pg/state/cleanup.h"

#include <sys/stat.h>

#include "pg/state/registry.h"

extern "C" {
#include "common/relpath.h"
}

namespace rsjoin {
namespace {

// Removes the first entry that `is_gone`, which runs under the area lock. False if there is
// none.
template <class IsGone>
bool remove_entry(IsGone is_gone) {
  dsa_pointer place = InvalidDsaPointer;
  under_area_lock([&] {
    for_each_entry([&](const SampleEntry& entry) {
      if (!DsaPointerIsValid(place) && is_gone(entry)) place = unlink_entry(entry);
    });
  });
  if (!DsaPointerIsValid(place)) return false;
  SampleEntry& entry = *address_of<SampleEntry>(place);
  entry.images.free();
  free_chunks(entry.queue);
  free_arena(entry.arena);
  dsa_free(area, place);
  dsa_trim(area);
  wake_idle_processes();
  return true;
}

bool has_directory(Oid database, Oid tablespace) {
  char* path = GetDatabasePath(database, tablespace);
  struct stat status {};
  const bool exists = stat(path, &status) == 0 || errno != ENOENT;
  pfree(path);
  return exists;
}

}  // namespace

void remove_dropped_samples() {
  if (!attach_registry(false)) return;
  List* views = NIL;
  under_area_lock([&] {
    for_each_entry([&](const SampleEntry& entry) {
      if (entry.database == MyDatabaseId) views = lappend_oid(views, entry.view);
    });
  });
  AcceptInvalidationMessages();  // an entry may be that of a view that has only just been created
  for (const Oid view : each<Oid>(views)) {
    const auto is_its = [&](const SampleEntry& entry) {
      return entry.database == MyDatabaseId && entry.view == view;
    };
    if (is_sample(view)) continue;
    // On a standby only those who have read a sample use its entry, and replay has waited for them.
    if (RecoveryInProgress()) {
      remove_entry([&](const SampleEntry& entry) { return is_its(entry) && RecoveryInProgress(); });
      continue;
    }
    // A view that is being created is not visible yet, but is locked.
    if (!ConditionalLockRelationOid(view, AccessExclusiveLock)) continue;
    if (!is_sample(view) && lock_apply(view, false)) {
      remove_entry(is_its);
      unlock_apply(view);
    }
    UnlockRelationOid(view, AccessExclusiveLock);
  }
}

// A database without its directory has no connections, so no other lock is needed.
void remove_dropped_databases() {
  if (!attach_registry(false)) return;
  List* places = NIL;
  under_area_lock([&] {
    for_each_entry([&](const SampleEntry& entry) {
      places = lappend_oid(lappend_oid(places, entry.database), entry.tablespace);
    });
  });
  for (int i = 0; i < list_length(places); i += 2) {
    const Oid database = list_nth_oid(places, i);
    if (!has_directory(database, list_nth_oid(places, i + 1)))
      remove_entry([&](const SampleEntry& entry) {
        return entry.database == database && !has_directory(database, entry.tablespace);
      });
  }
  list_free(places);
}

}  // namespace rsjoin

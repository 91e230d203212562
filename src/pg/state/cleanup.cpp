#include "pg/state/cleanup.h"

#include "pg/state/registry.h"

namespace rsjoin {
namespace {

// Removes the first entry that `is_gone`, which runs under the area lock. False if there is
// none.
template <class IsGone>
bool remove_entry(IsGone is_gone) {
  dsa_pointer place = InvalidDsaPointer;
  under_area_lock([&] { place = unlink_entry(is_gone); });
  if (!DsaPointerIsValid(place)) return false;
  SampleEntry& entry = *address_of<SampleEntry>(place);
  entry.images.free();
  entry.merges.images.free();
  if (DsaPointerIsValid(entry.merges.error)) dsa_free(area, entry.merges.error);
  free_chunks(entry.queue);
  free_arena(entry.arena);
  dsa_free(area, place);
  dsa_trim(area);
  wake_idle_processes();
  return true;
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
    // A standby allows no exclusive lock, and needs none: only the view's readers use its entry,
    // and replaying the DROP has waited for them.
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

// The files are looked at without the area lock. A stamp that has gone never comes back, so what
// they show still holds afterwards.
void remove_dropped_databases() {
  if (!attach_registry(false)) return;
  struct Database {
    Oid oid, tablespace;
    DatabaseStamp stamp;

    bool has(const SampleEntry& entry) const {
      return entry.database == oid && entry.database_stamp == stamp;
    }
  };
  List* databases = NIL;
  under_area_lock([&] {
    for_each_entry([&](const SampleEntry& entry) {
      if (!OidIsValid(entry.database)) return;
      const Database database{entry.database, entry.tablespace, entry.database_stamp};
      databases = lappend(databases, &(*make<Database>() = database));
    });
  });
  for (const Database* database : each<Database*>(databases)) {
    const DatabaseStamp stamp = read_database_stamp(database->oid, database->tablespace);
    if (stamp == database->stamp || stamp == kUnknownStamp) continue;
    under_area_lock([&] {
      for_each_entry([&](SampleEntry& entry) {
        if (database->has(entry)) orphan_unless_in_use(entry);
      });
    });
  }
  list_free_deep(databases);
  while (remove_entry([](const SampleEntry& entry) { return !OidIsValid(entry.database); })) {
  }
}

}  // namespace rsjoin

#include "pg/state/registry.h"

#include "pg/thin/thin_engine.h"

namespace rsjoin {

Registry* registry = nullptr;

namespace {

dsa_pointer& bucket_of(Oid database, Oid view) {
  return registry->buckets[murmurhash32(database ^ murmurhash32(view)) % registry->buckets.size()];
}

// An object lock that no command takes: there is no column with this number.
LOCKTAG apply_tag(Oid view) {
  LOCKTAG tag;
  SET_LOCKTAG_OBJECT(tag, MyDatabaseId, RelationRelationId, view, 0x7273);
  return tag;
}

}  // namespace

bool should_become_thin(const SampleEntry& entry, const Definition& definition) {
  return !entry.state.is_thin() && wants_thin_index(definition, entry.table_rows.data());
}

bool attach_registry(bool create) {
  if (global_invalidation == nullptr && !RecoveryInProgress()) attach_global_invalidation();
  if (registry != nullptr) return true;
  if (!attach_area(create)) return false;
  registry = fixed_memory<Registry>("rsjoin registry", [](Registry& /*fresh*/) {});
  return true;
}

SampleEntry* find_entry(Oid view) {
  for (dsa_pointer next = bucket_of(MyDatabaseId, view); DsaPointerIsValid(next);) {
    auto* entry = address_of<SampleEntry>(next);
    if (entry->database == MyDatabaseId && entry->view == view) {
      entry->tablespace = MyDatabaseTableSpace;
      return entry;
    }
    next = entry->next;
  }
  return nullptr;
}

SampleEntry& find_or_add_entry(Oid view) {
  if (SampleEntry* entry = find_entry(view)) return *entry;
  const dsa_pointer place = allocate_shared(sizeof(SampleEntry));
  SampleEntry& entry = *address_of<SampleEntry>(place) = SampleEntry{};
  entry.database = MyDatabaseId;
  entry.view = view;
  entry.tablespace = MyDatabaseTableSpace;
  entry.next = std::exchange(bucket_of(MyDatabaseId, view), place);
  return entry;
}

dsa_pointer unlink_entry(const SampleEntry& entry) {
  dsa_pointer* link = &bucket_of(entry.database, entry.view);
  while (address_of<SampleEntry>(*link) != &entry) link = &address_of<SampleEntry>(*link)->next;
  return std::exchange(*link, entry.next);
}

bool lock_apply(Oid view, bool wait, LockScope scope) {
  const LOCKTAG tag = apply_tag(view);
  return LockAcquire(&tag, ExclusiveLock, scope == LockScope::kSession, !wait) !=
         LOCKACQUIRE_NOT_AVAIL;
}

void unlock_apply(Oid view, LockScope scope) {
  const LOCKTAG tag = apply_tag(view);
  LockRelease(&tag, ExclusiveLock, scope == LockScope::kSession);
}

bool holds_apply_lock(Oid view) {
  const LOCKTAG tag = apply_tag(view);
  return compat::holds_lock(&tag, ExclusiveLock);
}

}  // namespace rsjoin

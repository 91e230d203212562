// The structs and names in this file are shared with other releases, and must never change.
#include "pg/memory/version_check.h"

#include "pg/memory/fixed_memory.h"

namespace rsjoin {
namespace {

struct LoadedBuilds {
  std::array<char, 64> first_build;
  volatile bool has_several;
};
LoadedBuilds* loaded_builds = nullptr;

// The fixed memory of 0.1.0 and 0.2.0, as far as it is used here. PostgreSQL checks the sizes.
struct OldHeader {
  LWLock lock;
  dsa_handle area;
  volatile dsa_pointer processes;  // set before that release's first commit or read
};
struct OldInvalidation {
  volatile uint64 count;
  uint64 first, last;  // a build is void if a running transaction in this range commits
};
struct Memory010 {
  OldHeader header;
  OldInvalidation invalidation;
  std::array<uint64, 67> rest;
};
struct Memory020 {
  OldHeader header;
  std::array<uint64, 3> rest;
};

struct OldRelease {
  OldHeader* header;  // null until it is found
  OldInvalidation* invalidation;

  // A writer that finds no memory for its changes raises only the count.
  bool has_run() const {
    return header != nullptr && (header->processes != 0 || invalidation->count != 0);
  }
};
std::array<OldRelease, 2> old_releases;

// A connection may have loaded an old release without having used it yet, so its memory is set up
// here if need be. Its first build may come between a commit's last look at it and that commit. So
// the range is made to cover all transactions, and that release never narrows it again.
OldRelease find_old_release(OldHeader& header, OldInvalidation& invalidation) {
  LWLockAcquire(&header.lock, LW_EXCLUSIVE);
  invalidation.first = 0;
  invalidation.last = UINT64_MAX;
  LWLockRelease(&header.lock);
  return {&header, &invalidation};
}

void find_old_releases() {
  const auto set_up = [](auto& fresh) {
    LWLockInitialize(&fresh.header.lock, LWLockNewTrancheId());
  };
  auto* first = memory_of_all_builds<Memory010>("rsjoin", set_up);
  old_releases[0] = find_old_release(first->header, first->invalidation);
  auto* second = memory_of_all_builds<Memory020>("rsjoin anchor", set_up);
  old_releases[1] = find_old_release(
      second->header,
      *memory_of_all_builds<OldInvalidation>("rsjoin doubt", [](OldInvalidation& /*fresh*/) {}));
}

}  // namespace

// What is in use is found before anything is allocated that is not. So even with the main shared
// memory full, no other build goes on reading without having been told.
void announce_build() {
  if (loaded_builds != nullptr) return;
  find_old_releases();
  auto* found = memory_of_all_builds<LoadedBuilds>("rsjoin builds", [](LoadedBuilds& fresh) {
    strlcpy(fresh.first_build.data(), kBuildId, fresh.first_build.size());
  });
  if (strcmp(found->first_build.data(), kBuildId) != 0) found->has_several = true;
  pg_memory_barrier();
  loaded_builds = found;
}

bool other_build_has_run() {
  announce_build();
  return loaded_builds->has_several || old_releases[0].has_run() || old_releases[1].has_run();
}

void require_restart(int level, const char* consequence) {
  if (other_build_has_run())
    ereport(level, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("the server has run another version of rsjoin since it started"),
            errdetail("%s", consequence), errhint("Restart the server."));
}

void invalidate_old_releases() {
  for (const OldRelease& release : old_releases) {
    if (!release.has_run()) continue;
    LWLockAcquire(&release.header->lock, LW_EXCLUSIVE);
    release.invalidation->count = release.invalidation->count + 1;
    LWLockRelease(&release.header->lock);
  }
}

}  // namespace rsjoin

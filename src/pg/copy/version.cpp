#include "pg/copy/version.h"

#include "pg/memory/bytes.h"
#include "pg/support/guard.h"

namespace rsjoin {
namespace {

// Under the area lock.
struct Version {
  int holders;
  bool is_current;  // and then its sample holds it too
  bool is_saved;
  uint32 count;
  SharedBytes rows;
};

void save_rows(Version& version, const rs_sampler& sampler, uint32 aliases) {
  const Rows rows = copy_rows(sampler, aliases);
  version.rows.release();
  version.count = rows.count;
  version.is_saved = version.rows.store(rows.data, rows.size);
  pfree(rows.data);
}

}  // namespace

dsa_pointer hold_version(Versions& versions) {
  if (!DsaPointerIsValid(versions.current)) {
    versions.current = allocate_shared(sizeof(Version));
    *address_of<Version>(versions.current) = {1, true, false, 0, {}};
  }
  under_area_lock([&] { address_of<Version>(versions.current)->holders++; });
  return versions.current;
}

void retire_version(Versions& versions, const rs_sampler* sampler) {
  const dsa_pointer place = versions.current;
  if (!DsaPointerIsValid(place)) return;
  Version& version = *address_of<Version>(place);
  bool is_held = false;
  under_area_lock([&] { is_held = version.holders > 1; });
  // Want of memory for the copy fails the holders, not the sample.
  if (is_held && sampler != nullptr)
    attempt([&] { save_rows(version, *sampler, versions.aliases); });
  under_area_lock([&] { version.is_current = false; });
  versions.current = InvalidDsaPointer;
  release_version(place);
}

bool is_current(dsa_pointer version) {
  bool result = false;
  under_area_lock([&] { result = address_of<Version>(version)->is_current; });
  return result;
}

Rows rows_of(dsa_pointer version, const char* sample) {
  const Version& retired = *address_of<Version>(version);
  if (!retired.is_saved)
    ereport(
        ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
        errmsg(
            "sample \"%s\" changed during this statement, and its earlier state could not be kept",
            sample),
        errhint("Run the statement again. If this recurs, raise rsjoin.max_memory."));
  auto* data = static_cast<char*>(MemoryContextAllocHuge(CurrentMemoryContext, retired.rows.size));
  retired.rows.copy_to(data);
  return {data, retired.rows.size, retired.count};
}

void release_version(dsa_pointer version) {
  Version& released = *address_of<Version>(version);
  bool is_last = false;
  under_area_lock([&] { is_last = --released.holders == 0; });
  if (!is_last) return;
  released.rows.release();
  dsa_free(area, version);
}

}  // namespace rsjoin

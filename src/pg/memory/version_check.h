// The library can be replaced under a running server. Older connections then go on with the old
// one, while new connections and all background workers load the new one.
//
// Each build keeps its samples in memory of its own, so no two can disagree about a layout. But
// neither sees the changes that the other queues. So each announces itself before it uses any
// shared memory, and once there are two, no index counts as current and all reads are private until
// the server restarts.
#pragma once

namespace rsjoin {

// Records in shared memory that this build is loaded. Raises if there is no room for that.
void announce_build();
// Whether another build of the library has run since the server started. It first announces this
// build, if that has not been done.
bool other_build_has_run();
// If another build has run, reports at `level` that the server needs a restart.
void require_restart(int level, const char* consequence);

// 0.1.0 and 0.2.0 look for no announcement, so each commit that has changes calls this to
// invalidate their samples. It does not raise.
void invalidate_old_releases();

}  // namespace rsjoin

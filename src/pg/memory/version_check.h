// The library can be replaced under a running server. Older connections then go on with the old
// one, while new connections and all background workers load the new one.
//
// Each build keeps its samples in memory of its own, so no two can disagree about a layout. But
// neither sees the changes that the other queues. So each announces itself before it uses any
// shared memory, and once there are two, no index counts as current and all reads are private until
// the server restarts.
#pragma once

namespace rsjoin {

// Raises if the main shared memory has no room.
void announce_build();
// Announces this one, if that has not been done.
bool other_build_has_run();
// Raises a message of this level if so.
void require_restart(int level, const char* consequence);

// 0.1.0 and 0.2.0 look for no announcement, so each commit that has changes calls this to
// invalidate their samples. It does not raise.
void invalidate_old_releases();

}  // namespace rsjoin

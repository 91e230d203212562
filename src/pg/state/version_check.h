// The library can be replaced under a running server, whose older connections then go on with that
// of 0.1.0. The two keep their samples apart, and neither sees the other's queues.
//
// So each commit here raises an invalidation there. Nothing raises one in the other direction, so
// once 0.1.0 has been at work, reads here are private until the server restarts.
#pragma once

namespace rsjoin {

bool predecessor_has_run();
// Raises a message of this level if the server has also run an older library.
void require_restart(int level, const char* consequence);
// At pre-commit.
void invalidate_predecessor();

}  // namespace rsjoin

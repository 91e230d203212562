// Puts a committing writer's changes into their samples' queues, and sees that an applier comes.
#pragma once

#include "pg/capture/change_buffer.h"

namespace rsjoin {

extern const ChangeSink kQueueSink;
// For a transaction that wrote after its buffers were flushed, when it is too late to queue. Does
// not raise.
void invalidate_for_late_writes();

}  // namespace rsjoin

// Makes an engine for one piece of work, and cleans up after it.
#pragma once

#include "pg/engine/engine.h"

namespace rsjoin {

void with_engine(const Definition& definition, SamplerHandle& core, void (*body)(Engine&, void*),
                 void* argument);

// Runs body(engine) for the core's kind of index, in a memory context of its own. If the engine may
// run user code, it does so in the sandbox of the sample's owner.
template <class Body>
void with_engine(const Definition& definition, SamplerHandle& core, Body body) {
  with_engine(
      definition, core, [](Engine& engine, void* call) { (*static_cast<Body*>(call))(engine); },
      &body);
}

}  // namespace rsjoin

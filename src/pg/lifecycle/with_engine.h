#pragma once

#include "pg/engine/engine.h"

namespace rsjoin {

void with_engine(const Definition& definition, SamplerHandle& core, void (*body)(Engine&, void*),
                 void* argument);

// Runs body(engine) for the core's kind of index, in a memory context of its own and, if that takes
// user code, as the owner.
template <class Body>
void with_engine(const Definition& definition, SamplerHandle& core, Body body) {
  with_engine(
      definition, core, [](Engine& engine, void* call) { (*static_cast<Body*>(call))(engine); },
      &body);
}

}  // namespace rsjoin

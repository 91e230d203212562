#include "pg/lifecycle/with_engine.h"

#include "pg/support/sandbox.h"
#include "pg/thin/thin_engine.h"

namespace rsjoin {

void with_engine(const Definition& definition, SamplerHandle& core, void (*body)(Engine&, void*),
                 void* argument) {
  Assert(!core.is_thin || definition.key_join.route != nullptr);
  const auto run = [&] {
    Engine& engine =
        core.is_thin ? make_thin_engine(definition, core) : make_full_engine(definition, core);
    body(engine, argument);
    engine.close();
  };
  in_scratch_context([&] {
    core.why_not_thin = core.is_thin ? nullptr : why_not_thin(definition);
    definition.runs_code || core.is_thin ? in_sandbox(definition.owner, definition.time, run)
                                         : run();
    core.why_not_thin = nullptr;
  });
}

}  // namespace rsjoin

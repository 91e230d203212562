// A handle on the core's outliers, ranges and entities for one sample. They share their allocator
// with its index, but can be lost on their own: the sample never fails because of them. The
// entities are tracked and complete when the root is.
#pragma once

#include "core/rsjoin_entities.h"
#include "core/rsjoin_outliers.h"
#include "pg/catalog/rules.h"

namespace rsjoin {

// Sources are numbered as in Definition::source_of.
struct OutlierIndex {
  rs_ref sampler;                             // 0 if there is none
  uint64 key_fingerprint;                     // of the definition that it was made under
  uint32 tracked;                             // the sources whose changes are staged
  uint32 complete;                            // those of them whose rows have all been staged too
  rs_status failure;                          // of the core, if that is why there is none
  std::array<rs_ref, kMaxEntities> entities;  // for each of the definition's
  uint64 salt;                                // of their hashes; 0 until it is chosen

  // Runs one call of the core, which gets the sampler. A failure destroys all, and raises nothing.
  template <class Call>
  rs_status run(rs_allocator& allocator, rs_ref part, Call call) {
    if (part == 0) return RS_MISUSE;
    HOLD_INTERRUPTS();
    const rs_status status = call(rs_sampler{&allocator, part});
    if (status > RS_PROPOSAL) destroy(allocator, status);
    RESUME_INTERRUPTS();
    return status;
  }
  template <class Call>
  rs_status run(rs_allocator& allocator, Call call) {
    return run(allocator, sampler, call);
  }
  template <class Call>
  void run_on_all(rs_allocator& allocator, Call call) {
    run(allocator, call);
    for (const rs_ref& part : entities) run(allocator, part, call);
  }

  void destroy(rs_allocator& allocator, rs_status why = RS_OK) {
    rs_destroy({&allocator, sampler});
    for (const rs_ref part : entities) rs_destroy({&allocator, part});
    *this = {};
    failure = why;
  }

  // All zeros if there is none.
  rs_outlier_stats stats(rs_allocator& allocator) {
    rs_outlier_stats stats{};
    run(allocator, [&](rs_sampler core) { return rs_outliers_stats(core, &stats); });
    return stats;
  }
  rs_entity_stats entity_stats(rs_allocator& allocator, int entity) {
    rs_entity_stats stats{};
    run(allocator, entities[entity],
        [&](rs_sampler core) { return rs_entities_stats(core, &stats); });
    return stats;
  }
};

}  // namespace rsjoin

// A handle on the core's outliers and ranges for one sample. They share their allocator with its
// index, but can be lost on their own: the sample never fails because of them.
#pragma once

#include "core/rsjoin_outliers.h"
#include "pg/compat.h"

namespace rsjoin {

// Sources are numbered as in Definition::source_of.
struct OutlierIndex {
  rs_ref sampler;          // 0 if there is none
  uint64 key_fingerprint;  // of the definition that it was made under
  uint32 tracked;          // the sources whose changes are staged
  uint32 complete;         // those of them whose rows have all been staged too
  rs_status failure;       // of the core, if that is why there is none

  // Runs one call of the core, which gets the sampler. A failure destroys it, and raises nothing.
  template <class Call>
  rs_status run(rs_allocator& allocator, Call call) {
    if (sampler == 0) return RS_MISUSE;
    HOLD_INTERRUPTS();
    const rs_status status = call(rs_sampler{&allocator, sampler});
    if (status > RS_PROPOSAL) destroy(allocator, status);
    RESUME_INTERRUPTS();
    return status;
  }

  void destroy(rs_allocator& allocator, rs_status why = RS_OK) {
    rs_destroy({&allocator, sampler});
    *this = {0, 0, 0, 0, why};
  }

  // All zeros if there is none.
  rs_outlier_stats stats(rs_allocator& allocator) {
    rs_outlier_stats stats{};
    run(allocator, [&](rs_sampler core) { return rs_outliers_stats(core, &stats); });
    return stats;
  }
};

}  // namespace rsjoin

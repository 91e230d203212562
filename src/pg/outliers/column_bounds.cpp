#include "pg/outliers/column_bounds.h"

#include "pg/engine/sampler_handle.h"
#include "pg/support/nodes.h"

namespace rsjoin {

// The first pass over the rows gives the cuts for the second.
void find_bounds(const double* values, size_t rows, int stride, int width, uint32 sample_size,
                 rs_column_bounds* bounds) {
  const rs_outlier_spec spec{
      {static_cast<uint32>(width)}, sample_size != 0 ? 0 : RS_NO_ROOT, 1, 0, sample_size};
  in_scratch_context([&] {
    bool in_core = false;
    SamplerHandle core{};
    core.in_core = &in_core;
    open_allocator(core.allocator, CurrentMemoryContext);
    auto* measured = make_many<rs_measured_row>(rows);
    for (size_t i = 0; i < rows; i++)
      measured[i] = {0, false, values + i * stride, {&measured[i].values, sizeof values}};
    core.run([&] { return rs_outliers_create(&core.sampler, &core.allocator, &spec); });
    core.run([&] { return rs_outliers_stage(core.sampler, measured, rows); });
    if (sample_size != 0) {
      core.run([&] { return rs_outliers_restart(core.sampler, 0, true); });
      core.run([&] { return rs_outliers_stage(core.sampler, measured, rows); });
    }
    core.run([&] { return rs_outliers_bounds(core.sampler, 0, bounds); });
  });
}

}  // namespace rsjoin

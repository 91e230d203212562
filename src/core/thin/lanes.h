// Rows that are fetched side by side. Each step is taken for all of them before the next, so that
// their cache misses overlap.
#pragma once

#include <array>

#include "core/store/row_bytes.h"

namespace rsjoin {

using RowIds = std::array<RowId, RS_LANES>;

// A lane with kNone gets no data.
inline void get_rows(const RowBytes& rows, const RowIds& ids, size_t count, rs_value* values) {
  for (size_t i = 0; i < count; i++)
    if (ids[i] != kNone) rows.prefetch(ids[i]);
  for (size_t i = 0; i < count; i++) {
    values[i] = ids[i] != kNone ? rows.get(ids[i]) : rs_value{};
    if (ids[i] != kNone) prefetch(static_cast<const char*>(values[i].data) + values[i].size);
  }
}

}  // namespace rsjoin

// Dense 32-bit indexes. Each kind converts to a number, but not to another kind.
#pragma once

#include <cstdint>

#include "core/base/allocator.h"

namespace rsjoin {

constexpr uint32_t kNone = UINT32_MAX;

template <class Tag>
class Id {
 public:
  Id() = default;
  explicit constexpr Id(size_t value) : value_(static_cast<uint32_t>(value)) {}
  constexpr operator uint32_t() const { return value_; }

 private:
  uint32_t value_ = kNone;
};

using RowId = Id<struct RowTag>;    // a row of a table or of a bag
using KeyId = Id<struct KeyTag>;    // an entry of a dictionary
using NodeId = Id<struct NodeTag>;  // a node of the join tree
using ArcId = Id<struct ArcTag>;

// Each baserel is in one node, and each side may have another for its pads.
constexpr uint32_t kMaxNodes = 2 * RS_MAX_BASERELS;

using BaserelSet = uint32_t;

constexpr BaserelSet only(uint32_t baserel) { return BaserelSet{1} << baserel; }
constexpr bool contains(BaserelSet set, uint32_t baserel) { return (set & only(baserel)) != 0; }
constexpr uint32_t first_of(BaserelSet set) { return __builtin_ctz(set); }
constexpr uint32_t size_of(BaserelSet set) { return __builtin_popcount(set); }

inline uint32_t checked_index(size_t index) {
  if (index >= kNone) throw Failure{RS_TOO_LARGE};
  return static_cast<uint32_t>(index);
}

// A free row id, or else the next one, for which `rows` grows.
template <class Array>
RowId take_id(Vec<RowId>& free, Array& rows) {
  if (free.empty()) {
    rows.emplace_back();
    return RowId(checked_index(rows.size()) - 1);
  }
  const RowId id = free.back();
  free.pop_back();
  return id;
}

}  // namespace rsjoin

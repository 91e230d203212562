#include "core/thin/joined_rows.h"

#include <algorithm>
#include <functional>
#include <utility>

namespace rsjoin {

JoinedRows::JoinedRows(uint32_t baserel_count, uint32_t root_baserel)
    : root_baserel_(root_baserel) {
  require(baserel_count <= RS_MAX_BASERELS && root_baserel < baserel_count);
  partners_.resize(baserel_count);
}

void JoinedRows::grow(size_t limit) {
  while (positions_.size() < limit) *positions_.add() = kNone;
  grow_to(is_stale_, limit);
}

void JoinedRows::drop(RowId root) {
  leave(root);
  unlink(root);
  is_stale_[root] = false;
}

void JoinedRows::make_stale(RowId root) {
  if (!std::exchange(is_stale_[root], true)) stale_.push_back(root);
}

void JoinedRows::touch(uint32_t baserel, uint64_t key) {
  require(baserel < partners_.size());
  has_touches_ = true;
  partners_[baserel].touch(key);
}

void JoinedRows::sort_stale() {
  std::sort(stale_.data(), stale_.data() + stale_.size(), std::greater<uint32_t>());
}

RowId JoinedRows::next_stale() {
  if (std::exchange(has_touches_, false))
    for (Partners& partners : partners_)
      partners.visit_touched([&](RowId root) { make_stale(root); });
  while (!stale_.empty() && !is_stale_[stale_.back()]) stale_.pop_back();
  if (!stale_.empty()) return stale_.back();
  reset(stale_);
  return {};
}

void JoinedRows::join(const rs_value* row, uint32_t sought, const uint64_t* keys) {
  require(!stale_.empty());
  const RowId root = stale_.back();
  is_stale_[root] = false;
  unlink(root);
  for (uint32_t baserel = 0; baserel < partners_.size(); baserel++) {
    const rs_value partner = row != nullptr && baserel != root_baserel_ ? row[baserel] : rs_value{};
    require(contains(sought, baserel) || partner.data == nullptr);
    if (contains(sought, baserel)) partners_[baserel].link(root, keys[baserel], partner);
  }
  if (row == nullptr) return leave(root);
  if (!has_join_row(root)) {
    *positions_.at(root) = size();
    members_.push_back(root);
  }
  changes.mark(*positions_.at(root));
}

void JoinedRows::expect(uint32_t baserel, const uint64_t* keys, uint32_t count) {
  require(baserel < partners_.size() && count <= RS_LANES);
  partners_[baserel].expect(keys, count);
}

uint32_t JoinedRows::peek(size_t first, rs_value* rows, const RowBytes& root_rows) const {
  RowIds roots;
  uint32_t count = 0;
  for (; count < RS_LANES && first + count < stale_.size(); count++) {
    const RowId root = stale_[stale_.size() - 1 - first - count];
    roots[count] = is_stale_[root] ? root : RowId();
  }
  get_rows(root_rows, roots, count, rows);
  return count;
}

void JoinedRows::read(uint32_t baserel, const uint32_t* positions, size_t count, rs_value* values,
                      const RowBytes& root_rows) const {
  require(baserel < partners_.size());
  for (size_t first = 0; first < count; first += RS_LANES) {
    const size_t lanes = std::min<size_t>(RS_LANES, count - first);
    RowIds roots;
    for (size_t i = 0; i < lanes; i++) {
      require(positions[first + i] < members_.size());
      roots[i] = members_[positions[first + i]];
    }
    if (baserel == root_baserel_)
      get_rows(root_rows, roots, lanes, values + first);
    else
      partners_[baserel].get(roots, lanes, values + first);
  }
}

void JoinedRows::move_to_end(RowId root) {
  set_member(*positions_.at(root), members_.back());
  set_member(size() - 1, root);
}

size_t JoinedRows::partner_count() const {
  size_t count = 0;
  for (const Partners& partners : partners_) count += partners.size();
  return count;
}

void JoinedRows::unlink(RowId root) {
  for (Partners& partners : partners_) partners.unlink(root);
}

void JoinedRows::leave(RowId root) {
  if (!has_join_row(root)) return;
  set_member(*positions_.at(root), members_.back());
  members_.pop_back();
  *positions_.at(root) = kNone;
}

void JoinedRows::set_member(uint32_t position, RowId root) {
  *positions_.at(members_[position] = root) = position;
  changes.mark(position);
}

}  // namespace rsjoin

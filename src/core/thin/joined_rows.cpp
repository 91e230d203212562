#include "core/thin/joined_rows.h"

#include <algorithm>
#include <functional>

namespace rsjoin {

JoinedRows::JoinedRows(uint32_t baserel_count, uint32_t root_baserel)
    : root_baserel_(root_baserel) {
  require(baserel_count <= RS_MAX_BASERELS && root_baserel < baserel_count);
  partners_.resize(baserel_count);
}

void JoinedRows::grow(size_t limit) {
  if (limit <= positions_.size()) return;
  links_.resize(limit * partners_.size());
  is_stale_.resize(limit);
  positions_.resize(limit, kNone);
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
  partners_[baserel].touch(key, [&](uint32_t root) { make_stale(RowId(root)); });
}

void JoinedRows::sort_stale() { std::sort(stale_.begin(), stale_.end(), std::greater<uint32_t>()); }

RowId JoinedRows::next_stale() {
  if (std::exchange(has_touches_, false))
    for (Partners& partners : partners_) partners.forget_touches();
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
  for (uint32_t baserel = 0; baserel < partners_.size(); baserel++)
    links(root)[baserel] = partners_[baserel].link(
        root, contains(sought, baserel) ? &keys[baserel] : nullptr,
        row != nullptr && baserel != root_baserel_ ? row[baserel] : rs_value{});
  if (row == nullptr) return leave(root);
  if (!has_join_row(root)) {
    positions_[root] = size();
    members_.push_back(root);
  }
  changes.mark(positions_[root]);
}

void JoinedRows::move_to_end(RowId root) {
  set_member(positions_[root], members_.back());
  set_member(size() - 1, root);
}

size_t JoinedRows::partner_count() const {
  size_t count = 0;
  for (const Partners& partners : partners_) count += partners.size();
  return count;
}

void JoinedRows::unlink(RowId root) {
  for (size_t baserel = 0; baserel < partners_.size(); baserel++)
    partners_[baserel].unlink(root, std::exchange(links(root)[baserel], {}));
}

void JoinedRows::leave(RowId root) {
  if (!has_join_row(root)) return;
  set_member(positions_[root], members_.back());
  members_.pop_back();
  positions_[root] = kNone;
}

void JoinedRows::set_member(uint32_t position, RowId root) {
  positions_[members_[position] = root] = position;
  changes.mark(position);
}

}  // namespace rsjoin

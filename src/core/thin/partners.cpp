#include "core/thin/partners.h"

#include <array>
#include <utility>

namespace rsjoin {
namespace {

uint32_t hash_key(uint64_t key) {
  const std::array<uint32_t, 2> words{static_cast<uint32_t>(key), static_cast<uint32_t>(key >> 32)};
  return hash_words(words.data(), words.size());
}

}  // namespace

RowId Partners::add(uint64_t key, rs_value row) {
  const RowId id = take_id(free_, partners_);
  *partners_.at(id) = {key, 0, row.data != nullptr};
  grow_to(is_touched_, partners_.size());
  by_key_.insert(hash_key(key), id);
  if (row.data == nullptr) return id;
  rows_.put(id, row);
  row_count_++;
  return id;
}

// One key may have several rows: its old and its new one, or those of values that hash alike.
void Partners::link(RowId root, uint64_t key, rs_value row) {
  const HashTable::Entry* known = by_key_.find(hash_key(key), [&](uint32_t id) {
    const Partner& partner = *partners_.at(id);
    return partner.key == key && partner.has_row == (row.data != nullptr) &&
           (!partner.has_row || are_equal(rows_.get(RowId(id)), row));
  });
  const RowId id = known != nullptr ? RowId(known->id) : add(key, row);
  partners_.at(id)->uses++;
  while (links_.size() <= root) *links_.add() = RowId();
  *links_.at(root) = id;
}

void Partners::unlink(RowId root) {
  if (link_of(root) == kNone) return;
  const RowId id = std::exchange(*links_.at(root), RowId());
  Partner& partner = *partners_.at(id);
  if (--partner.uses != 0) return;
  by_key_.erase(hash_key(partner.key), id);
  free_.push_back(id);
  if (!partner.has_row) return;
  rows_.release(id);
  row_count_--;
}

void Partners::get_partners(RowIds& ids, size_t count, rs_value* values) const {
  for (size_t i = 0; i < count; i++)
    if (ids[i] != kNone) prefetch(partners_.at(ids[i]));
  for (size_t i = 0; i < count; i++)
    if (ids[i] != kNone && !partners_.at(ids[i])->has_row) ids[i] = RowId();
  get_rows(rows_, ids, count, values);
}

void Partners::get(const RowIds& roots, size_t count, rs_value* values) const {
  RowIds ids;
  for (size_t i = 0; i < count; i++) ids[i] = link_of(roots[i]);
  get_partners(ids, count, values);
}

void Partners::expect(const uint64_t* keys, uint32_t count) {
  for (uint32_t i = 0; i < count; i++) by_key_.prefetch(hash_key(keys[i]));
  RowIds ids;
  for (uint32_t i = 0; i < count; i++) ids[i] = RowId(by_key_.find_by_hash(hash_key(keys[i])));
  std::array<rs_value, RS_LANES> unused;
  get_partners(ids, count, unused.data());
}

void Partners::touch(uint64_t key) {
  by_key_.find(hash_key(key), [&](uint32_t id) {
    if (partners_.at(id)->key == key && !std::exchange(is_touched_[id], true))
      touched_.emplace_back(id);
    return false;
  });
}

}  // namespace rsjoin

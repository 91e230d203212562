#include "core/entities/entities.h"

#include <algorithm>
#include <cstdlib>

namespace rsjoin {

Entities::Entities(uint32_t baserel_count, uint32_t root_baserel, uint32_t sample_size)
    : HeldRows(1, baserel_count, root_baserel) {
  resize(sample_size);
}

void Entities::resize(uint32_t sample_size) {
  if (capacity_ != 0) fullest_ = std::max(fullest_, held_.size()) * sample_size / capacity_;
  capacity_ = sample_size;
  most_rows_ = rs_most_entity_rows(sample_size);
  for (Entity& entity : entities_) count(entity, 0, false);
  make_room();
}

// The low bits of a hash say nothing of whether it is sampled.
Entities::Entity& Entities::entity_of(uint64_t hash) {
  const auto low = static_cast<uint32_t>(hash);
  if (const auto* entry = by_hash_.find(low, [&](uint32_t i) { return entities_[i].hash == hash; }))
    return entities_[entry->id];
  by_hash_.insert(low, static_cast<uint32_t>(entities_.size()));
  return entities_.emplace_back(Entity{hash, 0, false});
}

// Ahead of a merge, the count is negative for an entity that has lost rows since the scan began.
void Entities::count(Entity& entity, int64_t rows, bool is_left_out) {
  entity.rows += rows;
  if (entity.is_left_out || (!is_left_out && std::abs(entity.rows) <= most_rows_)) return;
  entity.is_left_out = needs_sweep_ = true;
  left_out_.push_back(static_cast<uint32_t>(&entity - entities_.data()));
}

bool Entities::is_held(uint64_t hash) {
  return hash <= highest_hash_ && (left_out_.empty() || !entity_of(hash).is_left_out);
}

void Entities::stage(const rs_entity_row* rows, size_t count) {
  for (const rs_entity_row* row = rows; row != rows + count; row++)
    if (row->hash <= highest_hash_) by_hash_.prefetch(static_cast<uint32_t>(row->hash));
  for (const rs_entity_row* row = rows; row != rows + count; row++) {
    if (row->hash > highest_hash_) continue;
    const uint32_t position = by_hash_.find_by_hash(static_cast<uint32_t>(row->hash));
    if (position != kNone) prefetch(&entities_[position]);
  }
  for (const rs_entity_row* row = rows; row != rows + count; row++) {
    if (row->hash > highest_hash_) continue;
    Entity& entity = entity_of(row->hash);
    this->count(entity, row->is_removed ? -1 : 1, false);
    if (row->is_removed) fullest_ = std::max(fullest_, held_.size());
    if (!entity.is_left_out) change(row->row, &row->hash, row->is_removed);
    make_room();
  }
}

void Entities::sweep() {
  keep_only([&](const uint64_t* hash) { return is_held(*hash); });
  Vec<Entity> before;
  before.swap(entities_);
  by_hash_ = HashTable();
  by_hash_.reserve(before.size());
  left_out_.clear();
  for (const Entity& entity : before) {
    tick();
    if (entity.hash <= highest_hash_ && (entity.rows != 0 || entity.is_left_out))
      count(entity_of(entity.hash), entity.rows, entity.is_left_out);
  }
  needs_sweep_ = false;
}

// Lowers highest_hash_ until the rows fit, with some room to spare so that sweeps are rare. An
// entity that is left out takes the room of one row. It also sweeps when entities_ has grown large,
// since most entities may have no rows where they come and go.
void Entities::make_room() {
  constexpr uint64_t kGrid = 10, kSlack = 32;
  const auto used = [&] { return used_room() + left_out_.size(); };
  if (used() <= capacity_ && entities_.size() <= 2 * capacity_) return;
  if (needs_sweep_ || used() <= capacity_) sweep();
  while (used() > capacity_ - capacity_ / kSlack) {
    require(highest_hash_ >= kGrid);
    highest_hash_ -= highest_hash_ / kGrid;
    sweep();
  }
}

void Entities::restart() {
  keep_only([](const uint64_t* /*hash*/) { return false; });
  reset(entities_);
  sweep();
  highest_hash_ = UINT64_MAX;
  fullest_ = 0;
}

size_t Entities::rows_to_keep() const {
  size_t rows = 0;
  for (const Entity& entity : entities_) rows += entity.is_left_out ? 0 : entity.rows;
  return rows;
}

void Entities::merge(const Entities& scanned) {
  highest_hash_ = std::min(highest_hash_, scanned.highest_hash_);
  for (const Entity& entity : scanned.entities_) {
    tick();
    count(entity_of(entity.hash), entity.rows, entity.is_left_out);
  }
  sweep();
  add_from(scanned, [&](const uint64_t* hash) { return is_held(*hash); });
  fullest_ = scanned.rows_to_keep() * capacity_ / scanned.capacity_;
  make_room();
}

rs_status Entities::work(rs_task& task) {
  if (needs_sweep_) sweep();
  return HeldRows::work(task);
}

rs_entity_stats Entities::entity_stats() {
  rs_entity_stats stats{};
  stats.highest_hash = highest_hash_;
  stats.share = static_cast<double>(highest_hash_) / static_cast<double>(UINT64_MAX);
  stats.rows = held_.size();
  stats.is_settled = !needs_sweep_ && is_joined();
  stats.wants_scan = highest_hash_ != UINT64_MAX && 2 * held_.size() < fullest_;
  for (const uint32_t position : left_out_) {
    stats.left_out += entities_[position].rows > 0 ? 1 : 0;
    stats.left_out_rows += std::max<int64_t>(entities_[position].rows, 0);
    stats.wants_scan |= 2 * entities_[position].rows <= most_rows_;
  }
  return stats;
}

}  // namespace rsjoin

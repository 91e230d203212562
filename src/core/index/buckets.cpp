#include "core/index/buckets.h"

#include <utility>

namespace rsjoin {

namespace {

constexpr Level kLightLevels = 32;

uint32_t capacity_of(const PooledList& directory) { return (1U << directory.order) / 2; }

uint32_t bit_of(Level level) { return level < kLightLevels ? 1U << level : 0; }

// Where the target has no instruction for it, __builtin_popcount is a slow library call.
uint32_t count_bits(uint32_t bits) {
  bits -= bits >> 1 & 0x55555555;
  bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333);
  return ((bits + (bits >> 4)) & 0x0f0f0f0f) * 0x01010101 >> 24;
}

}  // namespace

// The number of buckets that are heavier than `level`.
inline uint32_t Buckets::rank(const Head& head, Level level) const {
  if (level < kLightLevels)
    return head.directory.size - count_bits(head.light << (kLightLevels - 1 - level));
  uint32_t index = 0;
  while (index < head.directory.size && buckets(head)[index].level > level) index++;
  return index;
}

PooledList& Buckets::open_bucket(Head& head, Level level) {
  PooledList& directory = head.directory;
  const uint32_t index = rank(head, level);
  if (index < directory.size && buckets(head)[index].level == level)
    return directories_.at(directory.at)[index];

  head.light |= bit_of(level);
  if (directory.size == capacity_of(directory)) {
    const uint32_t block = directories_.allocate(directory.order + 1, size_t{1} << directory.order);
    if (directory.order != 0) {
      std::copy_n(directories_.at(directory.at), directory.size, directories_.at(block));
      directories_.release(directory.order, capacity_of(directory), directory.at);
    }
    directory.at = block;
    directory.order++;
  }
  PooledList* buckets = directories_.at(directory.at);
  std::copy_backward(buckets + index, buckets + directory.size, buckets + directory.size + 1);
  directory.size++;
  return buckets[index] = PooledList{0, 0, level, 0, false};
}

void Buckets::close_bucket(Head& head, uint32_t index) {
  PooledList& directory = head.directory;
  PooledList* buckets = directories_.at(directory.at);
  head.light &= ~bit_of(buckets[index].level);
  std::copy(buckets + index + 1, buckets + directory.size, buckets + index);
  if (--directory.size != 0) return;
  directories_.release(directory.order, capacity_of(directory), directory.at);
  directory.at = directory.order = 0;
}

void Buckets::track() {
  if (std::exchange(tracked_, true)) return;
  places_.resize(member_limit_);
  for (const Head& head : heads_) {
    for (uint32_t index = 0; index < head.directory.size; index++) {
      const PooledList& bucket = buckets(head)[index];
      for (uint32_t i = 0; i < bucket.size; i++, tick())
        places_[members(bucket)[i]] = {i, bucket.level};
    }
  }
}

void Buckets::prefetch_move(KeyId key, uint32_t member, Level level) const {
  const Head& head = heads_[key];
  const Place place = place_of(member);
  if (place.level != kAbsent) {
    const PooledList& from = buckets(head)[rank(head, place.level)];
    prefetch(members(from) + place.position);
    prefetch(members(from) + from.size - 1);
  }
  if (level == kAbsent) return;
  const uint32_t index = rank(head, level);
  if (index < head.directory.size)
    prefetch(members(buckets(head)[index]) + buckets(head)[index].size);
}

void Buckets::move(KeyId key, uint32_t member, Level level, LogScale scale) {
  Head& head = heads_[key];
  const Place old = place_of(member);
  if (old.level != kAbsent) {
    const uint32_t index = rank(head, old.level);
    PooledList& bucket = directories_.at(head.directory.at)[index];
    places_[members_.remove(bucket, old.position)].position = old.position;
    if (bucket.size == 0) close_bucket(head, index);
    head.count -= scale.weight(old.level);
  }
  if (level == kAbsent) return set_place(member, {});
  set_place(member, {members_.push(open_bucket(head, level), member), level});
  head.count = checked(head.count + scale.weight(level));
}

}  // namespace rsjoin

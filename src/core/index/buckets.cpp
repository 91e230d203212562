#include "core/index/buckets.h"

namespace rsjoin {

// The number of buckets that are heavier than `level`.
uint32_t Buckets::rank(const List& directory, Level level) const {
  const List* buckets = directories_.at(directory.at);
  uint32_t index = 0;
  while (index < directory.size && buckets[index].level > level) index++;
  return index;
}

List& Buckets::open_bucket(List& directory, Level level) {
  const uint32_t index = rank(directory, level);
  if (index < directory.size && directories_.at(directory.at)[index].level == level)
    return directories_.at(directory.at)[index];

  if (directory.size == (1U << directory.order) / 2) {
    const uint32_t block = directories_.allocate(directory.order + 1, size_t{1} << directory.order);
    if (directory.order != 0) {
      std::copy_n(directories_.at(directory.at), directory.size, directories_.at(block));
      directories_.release(directory.order, directory.at);
    }
    directory.at = block;
    directory.order++;
  }
  List* buckets = directories_.at(directory.at);
  std::copy_backward(buckets + index, buckets + directory.size, buckets + directory.size + 1);
  directory.size++;
  return buckets[index] = List{0, 0, level, 0, false};
}

void Buckets::close_bucket(List& directory, uint32_t index) {
  List* buckets = directories_.at(directory.at);
  std::copy(buckets + index + 1, buckets + directory.size, buckets + index);
  if (--directory.size != 0) return;
  directories_.release(directory.order, directory.at);
  directory.at = directory.order = 0;
}

void Buckets::prefetch_move(KeyId key, uint32_t unit, Level level) const {
  const Head& head = heads_[key];
  const Place place = places_[unit];
  const List* bucket = buckets(head);
  for (const List* end = bucket + head.directory.size; bucket != end; bucket++) {
    if (bucket->level == place.level) prefetch(units(*bucket) + place.position);
    if (bucket->level == place.level || bucket->level == level)
      prefetch(units(*bucket) + bucket->size - 1);
  }
}

void Buckets::move(KeyId key, uint32_t unit, Level level, Scale scale) {
  Head& head = heads_[key];
  const Place old = places_[unit];
  if (old.level != kAbsent) {
    const uint32_t index = rank(head.directory, old.level);
    List& bucket = directories_.at(head.directory.at)[index];
    places_[units_.remove(bucket, old.position)].position = old.position;
    if (bucket.size == 0) close_bucket(head.directory, index);
    head.count -= scale.weight(old.level);
  }
  places_[unit].level = level;
  if (level != kAbsent) {
    places_[unit].position = units_.push(open_bucket(head.directory, level), unit);
    head.count = checked(head.count + scale.weight(level));
  }
}

}  // namespace rsjoin

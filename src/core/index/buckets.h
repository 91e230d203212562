// For each key, members in buckets by their rounded weight (paper, section 4.3). A key's members
// cover `count` positions, each member as many as its weight.
#pragma once

#include "core/base/pool.h"

namespace rsjoin {

class Buckets {
 public:
  static constexpr Level kAbsent = UINT16_MAX;

  struct Head {
    Count count;
    PooledList directory;  // the buckets that are not empty, heaviest first
    uint32_t light;        // a bit for each of them whose level is below 32
  };

  void grow(size_t keys, size_t members) {
    grow_to(heads_, keys);
    member_limit_ = members;
    if (tracked_) grow_to(places_, members);
  }
  // Starts to record where each member is in its bucket, which moving one out of a bucket needs.
  // Until this is called, only members that are in no bucket may be passed in.
  void track();

  Head& head(KeyId key) { return heads_[key]; }
  const Head& head(KeyId key) const { return heads_[key]; }
  const PooledList* buckets(const Head& head) const { return directories_.at(head.directory.at); }
  const uint32_t* members(const PooledList& bucket) const { return members_.ids(bucket); }

  Level level_of(uint32_t member) const { return place_of(member).level; }
  void prefetch_member(uint32_t member) const {
    if (tracked_) prefetch(&places_[member]);
  }
  void prefetch_directory(KeyId key) const {
    prefetch(buckets(heads_[key]));
    prefetch(buckets(heads_[key]) + heads_[key].directory.size / 2);
    prefetch(buckets(heads_[key]) + heads_[key].directory.size);
  }
  void prefetch_move(KeyId key, uint32_t member, Level level) const;

  // Gives a member another level, in O(1). Either level may be kAbsent. A member of level 0 covers
  // nothing, but is listed so that it can be found when its partners arrive.
  void move(KeyId key, uint32_t member, Level level, LogScale scale);

  // Gives a key the members of a level that it does not have yet.
  template <class MemberAt>
  void fill(KeyId key, Level level, uint32_t count, LogScale scale, MemberAt member) {
    Head& head = heads_[key];
    PooledList& bucket = open_bucket(head, level);
    members_.reserve(bucket, count);
    for (uint32_t i = 0; i < count; i++)
      set_place(member(i), {members_.push(bucket, member(i)), level});
    head.count = checked(
        head.count + product(2, [&](size_t i) { return i == 0 ? count : scale.weight(level); }));
  }

  // The member that covers `position`, which becomes the position within that member.
  const uint32_t* locate(const Head& head, Count& position, LogScale scale) const {
    for (const PooledList* bucket = buckets(head);; bucket++) {
      const Count weight = scale.weight(bucket->level);
      if (position < weight * bucket->size) {
        Count index = position;
        position = take_digit(index, weight);
        return members(*bucket) + static_cast<uint32_t>(index);
      }
      position -= weight * bucket->size;
    }
  }

  size_t bytes() const {
    return bytes_of(heads_, places_) + directories_.bytes() + members_.bytes();
  }

 private:
  struct [[gnu::packed]] Place {
    uint32_t position = 0;
    Level level = kAbsent;
  };

  Place place_of(uint32_t member) const { return tracked_ ? places_[member] : Place(); }
  void set_place(uint32_t member, Place place) {
    if (tracked_) places_[member] = place;
  }
  uint32_t rank(const Head& head, Level level) const;
  PooledList& open_bucket(Head& head, Level level);
  void close_bucket(Head& head, uint32_t index);

  Vec<Head> heads_;
  Vec<Place> places_;
  size_t member_limit_ = 0;
  bool tracked_ = false;
  Pool<PooledList> directories_;  // a block of order n holds 2^(n - 1) buckets
  IdListPool members_;
};

}  // namespace rsjoin

// Adds or removes the bag rows that contain one table row, while that row is in the tries.
//
// In a cyclic bag this is Generic Join (Ngo, Re and Rudra, 2013), which binds one variable at a
// time and is worst-case optimal. In a bag of lookups it goes from row to row.
#pragma once

#include <array>

#include "core/index/bags.h"

namespace rsjoin {

class DeltaJoin {
 public:
  // `row` changes in the atom `start`.
  DeltaJoin(Store& store, Vec<Trie>& tries, Vec<Intersection>& intersections, Bag& bag,
            uint32_t start, RowId row, bool adding)
      : store_(store),
        tries_(tries.data()),
        intersections_(intersections),
        bag_(bag),
        route_(bag.routes[start]),
        start_(start),
        row_(row),
        adding_(adding) {}

  // Returns the work done.
  int64_t run();

 private:
  struct Rows {
    const uint32_t* ids;
    uint32_t size;
  };

  const Trie::Layer& layer(uint32_t descent, uint32_t up = 0) const {
    return tries_[route_.descents[descent].trie].layers[route_.descents[descent].depth - up];
  }
  KeyId place_above(uint32_t descent) const {
    return KeyId(places_[route_.descents[descent].above]);
  }
  void step(uint32_t index);
  void intersect(uint32_t index);
  Intersection::Operands operands_of(uint32_t lead, uint32_t probed) const;
  void find_matches(uint32_t lead, uint32_t probed, Vec<Intersection::Match>& matches);
  void prefetch_row(uint32_t descent, KeyId place) const;
  bool follow_all(const Bag::Step& next, uint32_t value, uint32_t except);
  Rows rows_of(uint32_t atom) const;
  bool belongs_to_earlier(uint32_t atom, uint32_t row) const;
  bool guards_allow() const;
  void add();
  void enter(RowId row);
  void remove();

  Store& store_;
  Trie* tries_;
  Vec<Intersection>& intersections_;
  Bag& bag_;
  const Bag::Route& route_;
  const uint32_t start_;
  const RowId row_;
  const bool adding_;
  int64_t work_ = 0;
  std::array<uint32_t, RS_MAX_BASERELS> members_;                       // for each atom, its row
  std::array<uint32_t, size_t{RS_MAX_BASERELS} * RS_MAX_KEYS> places_;  // for each descent
};

}  // namespace rsjoin

#include "core/index/delta_join.h"

#include <algorithm>

namespace rsjoin {

int64_t DeltaJoin::run() {
  members_[start_] = row_;
  step(0);
  return work_;
}

void DeltaJoin::step(uint32_t index) {
  if (index == route_.steps.size()) {
    if (!guards_allow()) return;
    tick();
    work_++;
    adding_ ? add() : remove();
    return;
  }
  const Bag::Step& next = route_.steps[index];
  if (next.kind == Bag::Step::kPick) {
    constexpr uint32_t kAhead = 8;
    const Rows rows = rows_of(next.atom);
    const Cells cells = store_.relations[bag_.atoms[next.atom].table].cells();
    for (uint32_t i = 0, fetched = 1; i < rows.size; i++) {
      for (; fetched < std::min(i + kAhead, rows.size); fetched++)
        prefetch(cells[rows.ids[fetched]]);
      members_[next.atom] = rows.ids[i];
      if (!belongs_to_earlier(next.atom, rows.ids[i])) step(index + 1);
    }
    work_ += rows.size;
  } else if (next.kind == Bag::Step::kCopy) {
    const RowTable& table = store_.relations[bag_.atoms[next.atom].table];
    if (follow_all(next, table.key(RowId(members_[next.atom]), next.column), kNone))
      step(index + 1);
  } else {
    intersect(index);
  }
}

// Runs through the shortest list of candidates, and probes the other atoms with each.
void DeltaJoin::intersect(uint32_t index) {
  const Bag::Step& next = route_.steps[index];
  uint32_t lead = kNone;
  uint32_t probed = kNone;
  const PooledList* shortest = nullptr;
  for (uint32_t descent = next.first; descent < next.end; descent++) {
    if (route_.descents[descent].above == kNone) continue;
    const PooledList& list = layer(descent, 1).below.head(place_above(descent));
    probed = descent;
    if (shortest != nullptr && list.size >= shortest->size) continue;
    shortest = &list;
    std::swap(lead, probed);
  }
  if (shortest == nullptr) throw Failure{RS_MISUSE};

  grow_to(intersections_, route_.steps.size());
  Intersection& known = intersections_[index];
  if (const Intersection::Operands operands = operands_of(lead, probed);
      known.operands != operands) {
    find_matches(lead, probed, known.matches);
    known.operands = operands;
  }
  work_ += shortest->size;
  for (const Intersection::Match& match : known.matches) {
    tick();
    places_[lead] = match.lead;
    if (follow_all(next, match.value, lead)) step(index + 1);
  }
}

Intersection::Operands DeltaJoin::operands_of(uint32_t lead, uint32_t probed) const {
  const Bag::Descent& one = route_.descents[lead];
  if (probed == kNone) return {one.trie, one.depth, place_above(lead), kNone, kNone, kNone};
  const Bag::Descent& other = route_.descents[probed];
  return {one.trie, one.depth, place_above(lead), other.trie, other.depth, place_above(probed)};
}

// Most probes fail, so those of one atom go first, side by side. They compare only hashes, and
// follow_all then compares the keys.
void DeltaJoin::find_matches(uint32_t lead, uint32_t probed, Vec<Intersection::Match>& matches) {
  const PooledList& list = layer(lead, 1).below.head(place_above(lead));
  const uint32_t* candidates = layer(lead, 1).below.ids(list);
  const Dictionary& places = store_.dictionaries[layer(lead).dictionary];
  Dictionary* other = probed == kNone ? nullptr : &store_.dictionaries[layer(probed).dictionary];
  const uint32_t above = probed == kNone ? KeyId() : place_above(probed);
  constexpr uint32_t kChunk = 32;
  std::array<std::array<uint32_t, 2>, kChunk> keys;
  matches.clear();
  for (uint32_t first = 0; first < list.size; first += kChunk, tick()) {
    const uint32_t count = std::min(kChunk, list.size - first);
    for (uint32_t i = 0; i < count; i++)
      keys[i] = {above, places.words(KeyId(candidates[first + i]))[1]};
    for (uint32_t i = 0; i < count && other != nullptr; i++) other->prefetch(keys[i].data());
    for (uint32_t i = 0; i < count; i++) {
      KeyId found;
      if (other != nullptr) {
        if ((found = other->find_by_hash(keys[i].data())) == kNone) continue;
        prefetch(other->words(found));
        layer(probed).below.prefetch(found);
      }
      layer(lead).below.prefetch(KeyId(candidates[first + i]));
      matches.push_back({KeyId(candidates[first + i]), found, keys[i][1]});
    }
  }
  for (const Intersection::Match& match : matches) {
    prefetch_row(lead, match.lead);
    if (other != nullptr) prefetch_row(probed, match.probed);
  }
}

// The first row at a place, if that is in the last layer of its trie.
void DeltaJoin::prefetch_row(uint32_t descent, KeyId place) const {
  const Trie& trie = tries_[route_.descents[descent].trie];
  const Lists& rows = trie.layers.back().below;
  if (&layer(descent).below == &rows && rows.size(place) != 0)
    prefetch(store_.relations[trie.table].cells(RowId(*rows.ids(rows.head(place)))));
}

bool DeltaJoin::follow_all(const Bag::Step& next, uint32_t value, uint32_t except) {
  for (uint32_t descent = next.first; descent < next.end; descent++) {
    if (descent == except) continue;
    tries_[route_.descents[descent].trie].catch_up(store_);
    const Trie::Layer& target = layer(descent);
    const uint32_t above = route_.descents[descent].above;
    KeyId place(value);
    if (above != kNone) {
      const std::array<uint32_t, 2> key = {places_[above], value};
      place = store_.dictionaries[target.dictionary].find(key.data());
    }
    if (target.below.size(place) == 0) return false;
    places_[descent] = place;
  }
  return true;
}

DeltaJoin::Rows DeltaJoin::rows_of(uint32_t atom) const {
  const Lists& lists = layer(route_.last[atom]).below;
  const PooledList& list = lists.head(KeyId(places_[route_.last[atom]]));
  return {lists.ids(list), list.size};
}

// A table row may serve several atoms. The bag row then belongs to the first one's route.
bool DeltaJoin::belongs_to_earlier(uint32_t atom, uint32_t row) const {
  return atom < start_ && row == row_ && bag_.atoms[atom].table == bag_.atoms[start_].table;
}

// A guard's changed row adds or removes a bag row only if no other row of that guard matches too.
bool DeltaJoin::guards_allow() const {
  for (uint32_t atom = bag_.members; atom <= start_; atom++) {
    const Rows rows = rows_of(atom);
    if (atom == start_) return rows.size == 1;
    if (rows.size == 1 && belongs_to_earlier(atom, rows.ids[0])) return false;
  }
  return true;
}

void DeltaJoin::add() {
  RowTable& relation = store_.relations[bag_.relation];
  const RowId row = relation.add(~BaserelSet{0});
  uint32_t* cell = std::copy_n(members_.data(), bag_.members, relation.cells(row));
  const Column* column = relation.columns.data() + bag_.members;
  for (size_t i = bag_.members; i < relation.columns.size(); i++, column++, cell++) {
    if (column->source != Column::Source::kMemberKey) continue;
    const RowTable& table = store_.relations[bag_.atoms[column->from[0]].table];
    *cell = table.key(RowId(members_[column->from[0]]), column->from[1]);
  }
  relation.fill_keys(row, nullptr, 0, store_.dictionaries);
  if (bag_.has_lookups) enter(row);
}

void DeltaJoin::enter(RowId row) {
  bag_.rows.insert(hash_words(store_.relations[bag_.relation].cells(row), bag_.members), row);
}

void DeltaJoin::remove() {
  RowTable& relation = store_.relations[bag_.relation];
  if (!bag_.has_lookups) {
    bag_.rows.reserve(relation.size());
    for (uint32_t row = 0; row < relation.limit(); row++, tick()) enter(RowId(row));
    bag_.has_lookups = true;
  }
  HashTable::Entry* entry =
      bag_.rows.find(hash_words(members_.data(), bag_.members), [&](uint32_t row) {
        return equal_words(relation.cells(RowId(row)), members_.data(), bag_.members);
      });
  if (entry == nullptr) throw Failure{RS_MISSING_ROW};
  relation.remove(RowId(entry->id));
  bag_.rows.erase(entry);
}

}  // namespace rsjoin

#include "core/index/bags.h"

#include <array>

namespace rsjoin {
namespace {

// Adds or removes the bag rows that contain one table row, while that row is in the tries.
//
// This is Generic Join (Ngo, Re and Rudra, 2013): one variable at a time, run through the shortest
// list of candidates and probe the other atoms. It is worst-case optimal.
class DeltaJoin {
 public:
  DeltaJoin(Store& store, const Vec<Trie>& tries, Bag& bag, uint32_t start, RowId row, bool adding)
      : store_(store),
        tries_(tries),
        bag_(bag),
        route_(bag.routes[start]),
        start_(start),
        row_(row),
        adding_(adding) {}

  // Returns the work done.
  int64_t run() {
    bind(0);
    return work_;
  }

 private:
  const Trie::Layer& layer(uint32_t descent, uint32_t up = 0) const {
    return tries_[route_.descents[descent].trie].layers[route_.descents[descent].depth - up];
  }

  bool follow(uint32_t descent, uint32_t value) {
    const uint32_t above = route_.descents[descent].above;
    KeyId place(value);
    if (above != kNone) {
      const std::array<uint32_t, 2> key = {places_[above], value};
      place = store_.dictionaries[layer(descent).dictionary].find(key.data());
    }
    places_[descent] = place;
    return layer(descent).below.size(place) != 0;
  }

  bool follow_all(const Bag::Step& step, uint32_t value, uint32_t except) {
    for (uint32_t descent = step.first; descent < step.end; descent++)
      if (descent != except && !follow(descent, value)) return false;
    return true;
  }

  void bind(uint32_t index) {
    if (index == route_.steps.size()) {
      if (guards_allow()) combine(0);
      return;
    }
    const Bag::Step& step = route_.steps[index];
    if (step.column != kNone) {
      const Relation& table = store_.relations[bag_.atoms[start_].table];
      if (follow_all(step, table.key(row_, step.column), kNone)) bind(index + 1);
      return;
    }

    uint32_t lead = kNone;
    const List* shortest = nullptr;
    for (uint32_t descent = step.first; descent < step.end; descent++) {
      const uint32_t above = route_.descents[descent].above;
      if (above == kNone) continue;
      const List& list = layer(descent, 1).below.head(KeyId(places_[above]));
      if (shortest == nullptr || list.size < shortest->size) shortest = &list, lead = descent;
    }
    if (shortest == nullptr) throw Failure{RS_MISUSE};
    const uint32_t* candidates = layer(lead, 1).below.ids(*shortest);
    const Dictionary& dictionary = store_.dictionaries[layer(lead).dictionary];
    work_ += shortest->size;
    for (uint32_t i = 0; i < shortest->size; i++) {
      tick();
      places_[lead] = candidates[i];
      if (follow_all(step, dictionary.words(KeyId(candidates[i]))[1], lead)) bind(index + 1);
    }
  }

  struct Rows {
    const uint32_t* ids;
    uint32_t size;
  };

  Rows rows_of(uint32_t atom) const {
    const Lists& lists = layer(route_.last[atom]).below;
    const List& list = lists.head(KeyId(places_[route_.last[atom]]));
    return {lists.ids(list), list.size};
  }

  // A table row may serve several atoms. The bag row then belongs to the first one's route.
  bool belongs_to_earlier(uint32_t atom, uint32_t row) const {
    return atom < start_ && row == row_ && bag_.atoms[atom].table == bag_.atoms[start_].table;
  }

  // A guard depends on a row only if that is its one match.
  bool guards_allow() const {
    for (uint32_t atom = bag_.members; atom <= start_; atom++) {
      const Rows rows = rows_of(atom);
      if (atom == start_) return rows.size == 1;
      if (rows.size == 1 && belongs_to_earlier(atom, rows.ids[0])) return false;
    }
    return true;
  }

  void combine(uint32_t member) {
    if (member == bag_.members) {
      tick();
      work_++;
      adding_ ? add() : remove();
    } else if (member == start_) {
      members_[member] = row_;
      combine(member + 1);
    } else {
      const Rows rows = rows_of(member);
      for (uint32_t i = 0; i < rows.size; i++) {
        members_[member] = rows.ids[i];
        if (!belongs_to_earlier(member, rows.ids[i])) combine(member + 1);
      }
    }
  }

  void add() {
    Relation& relation = store_.relations[bag_.relation];
    const RowId row = relation.add(~AliasSet{0});
    uint32_t* cell = relation.cells(row);
    for (const Column& column : relation.columns) {
      if (column.source == Column::Source::kMember) {
        *cell = members_[column.from[0]];
      } else if (column.source == Column::Source::kMemberKey) {
        const Relation& table = store_.relations[bag_.atoms[column.from[0]].table];
        *cell = table.key(RowId(members_[column.from[0]]), column.from[1]);
      }
      cell++;
    }
    relation.fill_keys(row, nullptr, store_.dictionaries);
    if (bag_.has_lookups) enter(row);
  }

  void enter(RowId row) {
    bag_.rows.insert(hash_words(store_.relations[bag_.relation].cells(row), bag_.members), row);
  }

  void remove() {
    Relation& relation = store_.relations[bag_.relation];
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

  Store& store_;
  const Vec<Trie>& tries_;
  Bag& bag_;
  const Bag::Route& route_;
  const uint32_t start_;
  const RowId row_;
  const bool adding_;
  int64_t work_ = 0;
  std::array<uint32_t, RS_MAX_ALIASES> members_;
  std::array<uint32_t, size_t{RS_MAX_ALIASES} * RS_MAX_KEYS> places_;  // for each descent
};

}  // namespace

void Bags::join(Store& store, uint32_t table, RowId row, bool adding, int64_t& budget) {
  const AliasSet takers = store.relations[table].takers(row);
  const auto takes = [&](const auto& user) {
    return user.table == table && contains(takers, user.alias);
  };
  if (adding)
    for (Trie& trie : tries)
      if (takes(trie)) trie.add(store, row);
  for (Bag& bag : bags)
    for (uint32_t atom = 0; atom < bag.atoms.size(); atom++)
      if (takes(bag.atoms[atom])) budget -= DeltaJoin(store, tries, bag, atom, row, adding).run();
  if (!adding)
    for (Trie& trie : tries)
      if (takes(trie)) trie.remove(store, row);
}

bool Bags::update(Store& store, int64_t& budget) {
  if (bags.empty()) return true;
  // Removals go first, so that no bag row is made only to be removed.
  for (;; adding_ = true) {
    for (; table_ < store.tables(); table_++, position_ = 0) {
      const Relation& table = store.relations[table_];
      const Vec<RowId>& rows = adding_ ? table.added : table.removed;
      for (; position_ < rows.size(); position_++) {
        if (--budget < 0) return false;
        join(store, table_, rows[position_], adding_, budget);
      }
    }
    table_ = 0;
    if (adding_) break;
  }
  adding_ = false;
  return true;
}

}  // namespace rsjoin

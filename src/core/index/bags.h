// A bag is a join of several baserels that is kept as rows of its own, and is one node of the join
// tree. Bags break cycles (paper, section 5) and absorb key lookups (section 4.4).
#pragma once

#include <array>
#include <optional>

#include "core/index/trie.h"

namespace rsjoin {

struct Bag {
  // A baserel in the bag's join. Members come first, and member i is column i of the bag. The rest
  // are guards: they must match, but their rows multiply the join in another node.
  struct Atom {
    uint32_t table, baserel;
  };

  // One atom goes one layer down its trie.
  struct Descent {
    uint32_t trie, depth;
    uint32_t above;  // the atom's previous descent, or kNone
  };

  struct Step {
    enum Kind : uint8_t {
      kCopy,       // a variable takes its value from a cell of the atom's row
      kIntersect,  // a variable takes each value that all its atoms have
      kPick,       // the atom takes each row at its place
    };
    Kind kind;
    uint32_t atom, column;
    uint32_t first, end;  // the descents that follow the variable
  };

  // The join of one atom's changed row with all other atoms.
  struct Route {
    Vec<Step> steps;
    Vec<Descent> descents;
    Vec<uint32_t> last;  // for each atom, its final descent; kNone for a changed member
  };

  uint32_t relation;
  uint32_t members;
  Vec<Atom> atoms;
  Vec<Route> routes;  // for each atom

  // Finds a bag row by its members' rows. Empty until the first delete.
  bool has_lookups = false;
  HashTable rows;
};

// The candidates for a variable that a second atom may have too. In a symmetric cycle, such as a
// triangle of one table, all routes of a changed row need the same ones.
struct Intersection {
  struct Match {
    KeyId lead, probed;  // its places in the two atoms
    uint32_t value;
  };
  // For each of the two atoms: its trie, the depth in that, and the place above.
  using Operands = std::array<uint32_t, 6>;

  std::optional<Operands> operands;  // only while the tries stay as they were
  Vec<Match> matches;
};

class Bags {
 public:
  Vec<Trie> tries;
  Vec<Bag> bags;

  // Carries the batch's changes of the tables into the bags. Returns false if it stopped early
  // because `budget` ran out.
  bool update(Store& store, bool may_reorder, int64_t& budget);

 private:
  void begin(Store& store, bool may_reorder);
  void prefetch_lookups(const Store& store, const Bag& bag, uint32_t start, const RowId* rows,
                        size_t count) const;
  void join(Store& store, uint32_t table, RowId row, bool adding, int64_t& budget);

  Vec<Intersection> intersections_;  // the last one at each step of any route

  // How far update has come.
  bool adding_ = false;
  Vec<uint32_t> order_;  // the tables that have changes
  uint32_t turn_ = 0;
  size_t position_ = 0;
};

}  // namespace rsjoin

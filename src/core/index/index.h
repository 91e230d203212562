// The join index (paper, section 4): numbers the rows of the join and of each row's delta, with
// some dummies among them, and finds a row by its number.
//
// The join tree alternates nodes and links. A node is a baserel or a bag. A link is a set of
// variables, and joins all the nodes around it on them. An optional side has a link of its own to
// its anchor, and a node whose rows are its pads. So a pad that comes or goes is a new or a removed
// row like any other. A join row has kNone at a node where it has no row.
#pragma once

#include <array>

#include "core/index/arc.h"
#include "core/index/bulk_load.h"
#include "core/index/prefix_sums.h"
#include "core/store/store.h"

namespace rsjoin {

// A node as seen from one of its links. The arc may be shared; a branch is not.
struct Branch {
  NodeId node;
  ArcId arc;
  Vec<uint32_t> below;  // a branch for each child of the arc
  NodeId pads;          // where the arc leads into an optional side
};

// Where retrieval starts: the branches around one row, or around one key of the root link.
struct Fork {
  Vec<ChildArc> children;
  Vec<uint32_t> below;
};

struct Node {
  uint32_t relation;
  uint32_t baserel;  // only rows that this baserel takes
  uint32_t groups;
  Fork fork;
};

// Retrievals that run side by side, so that their cache misses overlap.
struct Lanes {
  template <class T>
  using Column = std::array<T, RS_LANES>;

  uint32_t count = 0;
  Column<uint8_t> live;  // the first `count` are the lanes that met no dummy yet
  // For each node, the key and position to look at, and then the row found there.
  std::array<Column<uint32_t>, kMaxNodes> ids;
  std::array<Column<Count>, kMaxNodes> positions;
};

class Index {
 public:
  LogScale scale;
  Vec<Arc> arcs;  // children before their parents
  Vec<Branch> branches;
  Vec<Node> nodes;
  // A join row has the first `width` nodes. The others lie under EXISTS or NOT EXISTS, and are only
  // counted. It always has a row at the first `required`.
  uint32_t required = 0, width = 0;
  Fork root;  // its children all take their key from column 0
  uint32_t root_dictionary = kNone;
  uint64_t propagations = 0;

  // Brings the arcs up to date with the batch. Returns false if `budget` ran out first.
  bool update(Store& store, bool may_reorder, int64_t& budget);

  // The positions under a row's cells, or under a key of the root link.
  Count size(const Fork& fork, const uint32_t* cells) const {
    return product(fork.children.size(), [&](size_t i) {
      return arcs[fork.children[i].arc].count(KeyId(cells[fork.children[i].column]));
    });
  }

  // The positions of the whole join. Call it after an update and before locate.
  Count total(const Store& store);
  // The root key that covers `position`, which becomes the position under that key.
  KeyId locate(Count& position) const;

  // Must come before the first launch.
  void clear(Lanes& lanes) const {
    lanes.count = 0;
    for (uint32_t node = required; node < width; node++) lanes.ids[node].fill(kNone);
  }
  // Starts a lane at a position below size(fork, cells), and returns the lane's number.
  uint32_t launch(Lanes& lanes, const Fork& fork, const uint32_t* cells, Count position) const;
  // Runs the lanes, which were all launched from `fork`, to their rows.
  void retrieve(Lanes& lanes, const Fork& fork, const Store& store) const;

 private:
  // The cells of an arc's members.
  static Cells cells_of(const Arc& arc, const Store& store);

  const PooledList& header_under(const ChildArc& child, const uint32_t* cells,
                                 uint32_t member) const {
    return arcs[child.arc].header(child.key(cells, member));
  }
  // The rounded weight of a member that is not absent.
  Level weigh(const Arc& arc, const uint32_t* cells, uint32_t member) const {
    const auto level = [&](size_t i) {
      return arcs[arc.children[i].arc].read(header_under(arc.children[i], cells, member).level);
    };
    if (arc.children.size() == 1) return level(0);
    return scale.level(
        product(arc.children.size(), [&](size_t i) { return scale.weight(level(i)); }));
  }

  void grow(Store& store);
  void prefetch_deltas(const Store& store) const;
  bool gather(Arc& arc, const Store& store);
  void gather_partners(const ChildArc& child, KeyId key);
  static void relist(Arc& arc, const Store& store, const uint32_t* rows, size_t count);
  void reweigh(Arc& arc, const Store& store, const uint32_t* members, size_t count);
  void round_counts(Arc& arc, Store& store);

  void split(Lanes& lanes, uint32_t lane, const Vec<ChildArc>& children, const Vec<uint32_t>& below,
             const uint32_t* cells, uint32_t member, Count position) const;
  void descend(Lanes& lanes, const Branch& branch, const Store& store) const;
  void descend_or_pad(Lanes& lanes, const Branch& branch, const Store& store) const;
  void find_rows(Lanes& lanes, const Branch& branch, const Store& store) const;

  PrefixSums totals_;
  BulkLoader loader_;

  // How far update has come: the arc, its source of work, and the place in that source.
  bool updating_ = false;
  uint32_t arc_ = 0, source_ = 0;
  size_t position_ = 0;
  Vec<uint32_t> pending_;  // members that wait to be looked at
};

}  // namespace rsjoin

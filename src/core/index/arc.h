// One direction of an edge of the join tree: a node's rows, arranged by the key of one link.
//
// For each key an arc covers count(key) positions. Each is a row of the join of everything on the
// node's side of the link, or a dummy that rounding left. Baserels whose sides are alike, as in a
// star, share one arc.
//
// The arc that leads into an optional side reads its counts by that side's kind. Rounding keeps
// zero apart from all other counts, so it always knows whether a key has a partner. A position that
// stands for no row of the side is a pad.
#pragma once

#include "core/base/lists.h"
#include "core/index/buckets.h"

namespace rsjoin {

// An arc of a neighbouring node, entered with the key in one of a member's cells.
struct ChildArc {
  static constexpr uint32_t kSelf = kNone;  // the member is a group, and the arc lists its rows

  uint32_t column;
  ArcId arc;
  ArcId opposite;  // the same members, arranged by `column`

  KeyId key(const uint32_t* cells, uint32_t member) const {
    return KeyId(column == kSelf ? member : cells[column]);
  }
};

struct Arc {
  uint32_t relation;
  uint32_t baserel;     // only rows that this baserel takes
  uint32_t column;      // of a member's key
  uint32_t dictionary;  // of these keys
  // A member is a row. With grouping (section 4.4) it is an entry of this dictionary instead: the
  // keys on all of the node's links, standing for the rows that have them.
  uint32_t groups = kNone;
  Vec<ChildArc> children;
  rs_kind kind = RS_INNER;
  uint32_t pads = kNone;    // the relation that is told when a key gains or loses its pad
  bool has_parent = false;  // pads or another arc's weights depend on its rounded counts
  bool at_root = false;     // the whole join's totals depend on its counts

  Lists lists;      // without children, where each row has weight 1
  Buckets buckets;  // with children

  Vec<KeyId> touched;  // keys whose count the batch changed
  Vec<KeyId> changed;  // those whose rounded count followed

  bool is_leaf() const { return children.empty(); }
  // Whether the arc leads into an EXISTS or NOT EXISTS. Retrieval never reaches the rows there, so
  // a leaf keeps only the sizes of its lists.
  bool only_counts() const { return kind == RS_EXISTS || kind == RS_NOT_EXISTS; }
  Count partners(KeyId key) const {
    return is_leaf() ? lists.head(key).size : buckets.head(key).count;
  }
  // The positions of a key that has so many partners, by the side's kind. This works for counts and
  // for levels, since both mean the same by zero and one.
  template <class Number>
  Number read(Number partners) const {
    if (__builtin_expect(kind == RS_INNER, true)) return partners;
    if (partners == 0) return kind == RS_EXISTS ? 0 : 1;
    return kind == RS_LEFT ? partners : kind == RS_EXISTS ? 1 : 0;
  }
  Count count(KeyId key) const { return read(partners(key)); }

  // The key's list header, which also stores its rounded number of partners and whether it is in
  // `touched`.
  PooledList& header(KeyId key) {
    return is_leaf() ? lists.head(key) : buckets.head(key).directory;
  }
  const PooledList& header(KeyId key) const {
    return is_leaf() ? lists.head(key) : buckets.head(key).directory;
  }

  void touch(KeyId key) {
    if ((!has_parent && !at_root) || header(key).touched) return;
    header(key).touched = true;
    touched.push_back(key);
  }

  size_t bytes() const { return lists.bytes() + buckets.bytes(); }
};

}  // namespace rsjoin
